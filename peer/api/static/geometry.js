// Where things go in the drawing of the ring. Its centre is the origin, identifier 0 is at the
// top, and a position is a fraction of a clockwise turn.

export const RADIUS = 124;

const LINE_HEIGHT = 15;
const SPACE = 1n << 64n;
const SEAM = 0.003;
const LABEL_RADIUS = RADIUS + 20;
const LABEL_REACH = RADIUS + 30;

const big = (id) => BigInt(`0x${id}`);
const pair = ({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`;

export const turnOf = (id) => Number(big(id)) / Number(SPACE);

/** How many identifiers lie from one up to another. Equal ends mean once around. */
export const widthOf = ([from, to]) => (big(to) - big(from) + SPACE) % SPACE || SPACE;

export const shareOf = (arc) => Number(widthOf(arc)) / Number(SPACE);

export function pointAt(turn, radius = RADIUS) {
  return { x: radius * Math.sin(2 * Math.PI * turn), y: -radius * Math.cos(2 * Math.PI * turn) };
}

/** A little short, so that neighbours show a seam, but never too short to see. */
export function arcPath(arc, radius) {
  const centre = turnOf(arc[0]) + shareOf(arc) / 2;
  const length = Math.max(shareOf(arc) - SEAM, SEAM);
  // In two halves, because one SVG arc is ill-defined when its ends nearly meet.
  const [start, middle, end] = [-0.5, 0, 0.5].map((part) =>
    pair(pointAt(centre + part * length, radius))
  );
  const sweep = `A${radius} ${radius} 0 0 1`;
  return `M${start}${sweep} ${middle}${sweep} ${end}`;
}

/** A curve between two peers, and an arrowhead for it. It bends so that a way back lies apart. */
export function chord(fromId, toId) {
  const [from, to] = [fromId, toId].map((id) => pointAt(turnOf(id), RADIUS - 7));
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const pull = 0.36 - (0.2 * Math.hypot(dx, dy)) / (2 * RADIUS);
  const bend = { x: (from.x + to.x) * pull - dy * 0.08, y: (from.y + to.y) * pull + dx * 0.08 };
  const heading = Math.atan2(to.y - bend.y, to.x - bend.x);
  const barb = (side) =>
    pair({ x: to.x - 8 * Math.cos(heading + side), y: to.y - 8 * Math.sin(heading + side) });
  return {
    line: `M${pair(from)}Q${pair(bend)} ${pair(to)}`,
    head: `M${pair(to)}L${barb(0.4)}L${barb(-0.4)}Z`,
  };
}

/** A place for each peer's label. Ids are random and so bunch up, and labels must not. */
export function placeLabels(peers) {
  return [1, -1].flatMap((side) => {
    const labels = peers
      .filter(({ id }) => (turnOf(id) < 0.5 ? 1 : -1) === side)
      .map((peer) => ({ peer, side, y: pointAt(turnOf(peer.id), LABEL_RADIUS).y }))
      .sort((a, b) => a.y - b.y);
    let above = -Infinity;
    for (const label of labels) above = label.y = Math.max(label.y, above + LINE_HEIGHT);
    let below = LABEL_REACH + LINE_HEIGHT;
    for (const label of labels.toReversed()) {
      below = label.y = Math.min(label.y, below - LINE_HEIGHT);
    }
    return labels.map((label) => {
      const clear = Math.sqrt(Math.max(0, LABEL_RADIUS ** 2 - label.y ** 2));
      const beside = Math.abs(pointAt(turnOf(label.peer.id), LABEL_RADIUS).x);
      return { ...label, x: side * Math.max(clear, beside, 8) };
    });
  });
}
