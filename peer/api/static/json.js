// JSON that keeps every digit. A resource's integers have 64 bits, and JavaScript's numbers 53.

/** Too large for a number. Where the browser hides its digits, it is marked as rounded. */
export class LongInteger {
  constructor(value, source) {
    this.text = source ?? `≈${value}`;
  }
}

export function parse(text) {
  if (!/\d{16}/.test(text)) return JSON.parse(text);
  return JSON.parse(
    text,
    (_, value, context) =>
      Number.isInteger(value) && !Number.isSafeInteger(value)
        ? new LongInteger(value, context?.source)
        : value,
  );
}

export function isObject(value) {
  return value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

export function pretty(value, indent = "") {
  if (value instanceof LongInteger) return value.text;
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const inner = `${indent}  `;
  const items = Array.isArray(value)
    ? value.map((item) => pretty(item, inner))
    : Object.entries(value).map(([key, item]) => `${JSON.stringify(key)}: ${pretty(item, inner)}`);
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const oneLine = open + items.join(", ") + close;
  if (oneLine.length <= 60 && !oneLine.includes("\n")) return oneLine;
  return `${open}\n${inner}${items.join(`,\n${inner}`)}\n${indent}${close}`;
}
