// What a run over time measured in each step, of all apps or of some.

/**
 * The `onTime` and `response` of some apps in one of `timeline.phases`, and whether the model
 * `isWrong` there. Null if they sent nothing, or if the run kept no slots for each app.
 */
export function measuredIn(data, phase, apps, stepIndex) {
  const isAll = apps.length === data.apps.class.length;
  if (!phase || !(isAll || phase.apps.length)) return null;
  const parts = (isAll ? [phase.whole] : apps.map((app) => phase.apps[app])).filter(
    (part) => part.sent[stepIndex] > 0,
  );
  if (!parts.length) return null;
  const sumOf = (amountOf) => parts.reduce((total, part) => total + amountOf(part), 0);
  const sent = sumOf((part) => part.sent[stepIndex]);
  const mean = (name) =>
    sumOf((part) => part.sent[stepIndex] * (part[name][stepIndex] ?? NaN)) / sent;
  return {
    onTime: mean("onTime"),
    response: mean("response"),
    isWrong: parts.some((part) => part.isWrong[stepIndex]),
  };
}
