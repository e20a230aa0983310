// One intersection's score over time, with its interval, on the bands.
import { LOOKS, NO_DATA, bandOf } from "../shared/bands.js";
import { INK, OUTLOOK, QUIET, draw, drawNothing, isNarrow, timeAxis } from "../shared/charts.js";
import { BIN } from "../shared/clock.js";
import { byId } from "../shared/dom.js";
import { capital, interval, score } from "../shared/format.js";
import { line, stretches } from "./series.js";

export function describeBin({ clock, meta, view }, row) {
  const range = view === "combined" && interval(row) ? ` (${interval(row)})` : "";
  const band = bandOf(row.value, meta.bands).name;
  return `<b>${clock.label(row.time)}</b><br>${score(row.value, meta.bands)}${range}, ${band}${row.isOutlook ? ", outlook" : row.isImputed ? ", imputed" : row.data_quality === "sampled" ? ", V2X only" : ""}`;
}

export function drawTrend(page, rows, period, select) {
  if (!rows.length)
    return drawNothing("trend", "No scores in this period. That means no data, not low risk.");
  const { clock, meta } = page;
  const byTime = new Map(rows.map((row) => [row.time, row]));
  const trace = (chosen, name, style) => {
    const made = line(clock, chosen, (row) => row.value, name, style);
    return {
      ...made,
      hoverinfo: "text",
      hovertext: made.customdata.map((time) => time && describeBin(page, byTime.get(time))),
    };
  };
  const touchesImputed = ({ time }) =>
    [time - BIN, time, time + BIN].some((each) => byTime.get(each)?.isImputed);
  const traces = [
    gaps(clock, rows, period),
    ribbon(page, rows),
    trace(rows.filter(touchesImputed), "Imputed", { color: QUIET, dash: "dot", width: 2 }),
    trace(
      rows.filter((row) => !row.isImputed),
      rows[0].isOutlook ? "Outlook" : "Observed",
      { color: rows[0].isOutlook ? OUTLOOK : INK, width: rows.length > 800 ? 1 : 1.8 },
    ),
  ];
  const stripe = ({ name, lower, upper }) => ({
    type: "rect",
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: lower,
    y1: upper,
    layer: "below",
    fillcolor: LOOKS[name].colour,
    opacity: 0.16,
    line: { width: 0 },
  });
  const name = (band) => ({
    text: capital(band.name),
    xref: "paper",
    x: 1,
    xanchor: "left",
    y: (band.lower + band.upper) / 2,
    showarrow: false,
  });
  const layout = {
    xaxis: { ...timeAxis(clock, period.start, period.end), showgrid: false },
    yaxis: { range: [0, 101], tickvals: [...meta.bands.map((band) => band.lower), 100], showgrid: false },
    margin: { l: 34, r: isNarrow() ? 4 : 70, t: 8, b: 24 },
    shapes: [
      { type: "line", yref: "paper", y0: 0, y1: 1, visible: false, line: { color: "#17548c", width: 2 } },
      ...meta.bands.map(stripe),
    ],
    annotations: isNarrow() ? [] : meta.bands.map(name),
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "reversed" },
    hovermode: "closest",
    hoverdistance: 100,
    uirevision: `${period.start} ${period.end}`,
  };
  return draw("trend", traces, layout, {
    onClick: ({ customdata }) => customdata && select(byTime.get(customdata)),
  });
}

export function markBin({ clock }, row) {
  const x = clock.wall(row.time);
  Plotly.relayout(byId("trend"), { "shapes[0].x0": x, "shapes[0].x1": x, "shapes[0].visible": true });
}

function area(name, fillcolor, outlines) {
  const corners = outlines.flatMap((outline) => [...outline, [null, null]]);
  const [x, y] = [0, 1].map((axis) => corners.map((corner) => corner[axis]));
  return {
    name,
    x,
    y,
    fill: "toself",
    fillcolor,
    mode: "none",
    hoverinfo: "skip",
    visible: outlines.length > 0,
  };
}

function ribbon({ clock, view }, rows) {
  const known =
    view === "combined" && rows.some((row) => row.index_low < row.index_high)
      ? rows.filter((row) => row.index_low !== null)
      : [];
  const edge = (part, end) => part.map((row) => [clock.wall(row.time), row[end]]);
  return area(
    "90% interval",
    "#1f6fc045",
    stretches(known).map((part) => [...edge(part, "index_high"), ...edge(part, "index_low").reverse()]),
  );
}

function gaps(clock, rows, { start, end }) {
  const edges = [start, ...stretches(rows).flatMap((part) => [part[0].time, part.at(-1).time + BIN]), end];
  const outlines = [];
  for (let n = 0; n < edges.length; n += 2) {
    const [from, to] = [edges[n], edges[n + 1]].map((time) => clock.wall(time));
    if (from < to)
      outlines.push([
        [from, 0],
        [from, 100],
        [to, 100],
        [to, 0],
      ]);
  }
  return area("No data", NO_DATA, outlines);
}
