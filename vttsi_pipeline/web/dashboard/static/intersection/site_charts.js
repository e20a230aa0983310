// What was measured at an intersection: volumes, speeds and safety events.
import { draw, drawNothing, plain, timeAxis } from "../shared/charts.js";
import { DAY } from "../shared/clock.js";
import { SPEED_UNITS, number } from "../shared/format.js";
import { line } from "./series.js";

// None of these is a band's colour.
const COLOURS = ["#33506c", "#1a9a86", "#a07cc5", "#9aa9b7", "#7a6a3a", "#c9b8a6"];
const EVENT_TYPES = {
  "NM-VV": "Near miss, vehicles",
  "NM-VRU": "Near miss, walking or cycling",
  IC: "Intersection conflict",
  LCV: "Lane-change violation",
};

export function drawVolumes({ clock }, rows, period) {
  const vru = `Walking, cycling${rows.some((row) => row.pedestrians_estimated) ? " (estimated)" : ""}`;
  const measures = { vehicles: "Vehicles", turning_vehicles: "Turning", vru };
  return drawLines("volumes", clock, rows, period, measures, "in 15 minutes", "No counts in this period.");
}

export function drawSpeeds({ clock, meta }, rows, period, limit) {
  const measures = { speed_mean: "Mean", speed_p85: "85th percentile", speed_std: "Standard deviation" };
  const rule = {
    type: "line",
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: limit,
    y1: limit,
    line: { color: "#111", dash: "dash", width: 1 },
  };
  const shapes = limit ? [{ ...rule, name: `Limit ${number(limit)}`, showlegend: true }] : [];
  return drawLines(
    "speeds",
    clock,
    rows,
    period,
    measures,
    SPEED_UNITS[meta.speed_unit],
    "No speeds were measured in this period.",
    shapes,
  );
}

function drawLines(id, clock, rows, { start, end }, measures, unit, otherwise, shapes = []) {
  const traces = Object.entries(measures).map(([column, name], n) =>
    line(clock, rows, (row) => row[column], name, { color: COLOURS[n], width: rows.length > 800 ? 1 : 1.6 }),
  );
  if (!traces.some((trace) => trace.visible)) return drawNothing(id, otherwise);
  const yaxis = { rangemode: "tozero", title: { text: unit, font: { size: 12 } }, hoverformat: ",.1~f" };
  return draw(id, traces, {
    xaxis: timeAxis(clock, start, end),
    yaxis,
    shapes,
    hovermode: "x unified",
    uirevision: `${start} ${end}`,
  });
}

export function drawEvents({ clock }, events, { start, end }) {
  if (!events.length) return drawNothing("events", "No safety events are on record for this period.");
  const isHourly = end - start < 3 * DAY;
  const step = (event) =>
    clock.wall(Date.parse(event.timestamp)).slice(0, isHourly ? 13 : 10) + (isHourly ? ":00" : "");
  const byType = [...groupBy(events, (event) => event.event_type ?? "Unlabelled")].sort(
    ([, a], [, b]) => b.length - a.length,
  );
  const rest = byType.splice(COLOURS.length - 1).flatMap(([, some]) => some);
  const groups = [
    ...byType.sort(([a], [b]) => a.localeCompare(b)),
    ...(rest.length ? [["Other", rest]] : []),
  ];
  const width = isHourly ? DAY / 24 : DAY;
  const traces = groups.map(([type, some], n) => ({
    ...bars(some, step, Object.hasOwn(EVENT_TYPES, type) ? EVENT_TYPES[type] : plain(type), COLOURS[n]),
    width: width * 0.84,
    offset: width * (isHourly ? 0.08 : -0.42), // A day's bar stands over its label.
  }));
  const shift = isHourly ? 0 : DAY / 2;
  const xaxis = {
    ...timeAxis(clock, start - shift, end - shift),
    showgrid: false,
    ...(isHourly ? {} : { hoverformat: "%a %-d %b %Y" }),
  };
  return draw("events", traces, {
    barmode: "stack",
    hovermode: "x unified",
    xaxis,
    yaxis: countAxis(isHourly ? "per hour" : "per day", traces),
  });
}

export function bars(rows, key, name, color) {
  const groups = groupBy(rows, key);
  return {
    type: "bar",
    name,
    x: [...groups.keys()],
    y: [...groups.values()].map((some) => some.length),
    marker: { color },
  };
}

export function countAxis(text, traces) {
  const tallest = Math.max(...traces.flatMap((trace) => trace.y));
  return { title: { text, font: { size: 12 } }, rangemode: "tozero", ...(tallest <= 3 && { dtick: 1 }) };
}

export function groupBy(rows, key) {
  const groups = new Map();
  for (const row of rows) groups.get(key(row))?.push(row) ?? groups.set(key(row), [row]);
  return groups;
}
