// Numbers as people read them. Null stands for a value that is infinite or unknown.

const isKnown = (value) => value !== null && Number.isFinite(value);

export function number(value, digits = 3) {
  if (!isKnown(value)) return "-";
  if (value !== 0 && Math.abs(value) < 1e-6) return value.toExponential(0);
  const isLarge = Math.abs(value) >= 10 ** digits;
  return (isLarge ? Math.round(value) : Number(value.toPrecision(digits))).toLocaleString("en", {
    maximumFractionDigits: 10,
  });
}

export function percent(share) {
  if (!isKnown(share)) return "-";
  if (share > 0 && share < 1e-5) return "<0.001%";
  const nearestEnd = Math.min(share, 1 - share);
  const needed = -Math.floor(Math.log10(nearestEnd));
  return `${(100 * share).toFixed(nearestEnd > 0 ? Math.min(Math.max(needed, 1), 3) : 0)}%`;
}

/** A measurement whose interval has no upper end is only a lower bound. */
export const measured = (value, isOpen, digits) =>
  (isOpen && isKnown(value) ? "≥ " : "") + number(value, digits);

export const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const shortened = (name, most) =>
  [...name].length > most ? `${[...name].slice(0, most - 1).join("")}…` : name;
