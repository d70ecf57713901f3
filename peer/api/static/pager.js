// Long lists are shown a page at a time, so the document stays small whatever their length.

import { fill, html } from "./dom.js";
import { number } from "./text.js";

export class Pager {
  start = 0;

  constructor(element, size, onTurn) {
    // Not `disabled`, which would drop the keyboard's focus on reaching the last page.
    const button = (label, step) => {
      const turn = ({ currentTarget }) => {
        if (currentTarget.getAttribute("aria-disabled") === "true") return;
        this.start += step;
        onTurn();
      };
      return html("button", { class: "quiet", onclick: turn }, label);
    };
    this.size = size;
    this.place = html("span", { class: "muted" });
    this.previous = button("Previous", -size);
    this.next = button("Next", size);
    this.element = fill(element, this.place, this.previous, this.next);
    element.hidden = true;
  }

  /** The current page of `items`. */
  pageOf(items) {
    if (this.start >= items.length) this.start = 0;
    const end = Math.min(this.start + this.size, items.length);
    this.element.hidden = items.length <= this.size;
    fill(this.place, `${number(this.start + 1)} to ${number(end)} of ${number(items.length)}`);
    this.previous.setAttribute("aria-disabled", this.start === 0);
    this.next.setAttribute("aria-disabled", end === items.length);
    return items.slice(this.start, end);
  }
}
