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

/** As the files have it: with at least two digits of its distance from 0% or from 100%. */
export function percent(share) {
  if (!isKnown(share)) return "-";
  if (share > 0 && share < 1e-13) return "~0%";
  if (share > 0 && share < 1e-6) {
    return `${(100 * share).toExponential(1).replace(/-(\d)$/, "-0$1")}%`;
  }
  if (share > 1 - 1e-10 && share < 1) return "~100%";
  const distance = Math.min(share, 1 - share);
  const firstDigit = -Math.floor(Math.log10(distance * (1 + 1e-6)));
  const decimals = distance > 0 ? Math.max(Math.min(firstDigit, 3), firstDigit - 1) : 0;
  return `${(100 * share).toFixed(decimals)}%`;
}

/** A measurement whose interval has no upper end is only a lower bound. */
export const measured = (value, isOpen, digits) =>
  (isOpen && isKnown(value) ? "≥ " : "") + number(value, digits);

export const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const shortened = (name, most) =>
  [...name].length > most ? `${[...name].slice(0, most - 1).join("")}…` : name;
