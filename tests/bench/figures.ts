/** Taking figures, and writing them down. */

export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
export const quantile = (numbers, share) =>
  numbers.toSorted((a, b) => a - b)[Math.ceil(numbers.length * share) - 1];
export const median = (numbers) => quantile(numbers, 0.5);
export const figure = (value, unit = "") =>
  `${Number(value.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 4 })} ${unit}`
    .trim();
export const losses = ({ lost }) => lost > 0 ? `, ${lost} lost` : "";

export async function repeated(times, measure) {
  const results = [];
  while (results.length < times) results.push(await measure(results.length));
  return results;
}

export async function timed(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}
