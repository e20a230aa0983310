// The observed scores of a site: fetches its days, and hands them to their panels.
import { address, apiAddress, get, getRows } from "../shared/api.js";
import { BIN, addDays, daysFrom, daysLabel, isDay, iso } from "../shared/clock.js";
import { byId, check, element, fill } from "../shared/dom.js";
import { VIEWS, number, percent, siteName } from "../shared/format.js";
import { zonesOf } from "../shared/period.js";
import { drawEvents, drawSpeeds, drawVolumes } from "./site_charts.js";
import { drawScores } from "./score_panels.js";

const DEFAULT_DAYS = 14;
const MOST_DAYS = 366;
const site = JSON.parse(byId("main").dataset.site);
const runs = JSON.parse(byId("main").dataset.runs);
const intersection = site.intersection_id;
let page;

export async function drawObserved(ownPage, signal) {
  page = ownPage;
  const { clock, view, alpha } = page;
  const [{ properties: latest }] = (await get("intersections", { intersection }, signal)).features;
  const days = chooseDays(latest);
  const period = { ...days, start: clock.at(days.first), end: clock.at(addDays(days.last, 1)) };
  const query = { intersection, from: iso(period.start), to: iso(period.end) };
  showDays(days);
  const requests = {
    trend: ["index", { ...query, alpha }],
    volumes: ["traffic", query],
    events: ["conflicts", query],
  };
  const [scores, traffic, events] = await Promise.all(
    Object.values(requests).map((each) => getRows(...each, signal)),
  );
  for (const [name, [route, parameters]] of Object.entries(requests)) {
    byId(`${name}-csv`).href = apiAddress(route, { ...parameters, format: "csv" });
  }
  for (const row of [...scores, ...traffic]) row.time = Date.parse(row.bin_start);
  for (const row of scores)
    Object.assign(row, { value: row[VIEWS[view].column], isImputed: row.data_quality === "imputed" });
  markFailures(scores, traffic, latest);
  const zones = zonesOf(clock, period.start, period.end);
  page.caption = `${siteName(site)} · ${daysLabel(days.first, days.last)}, ${zones}`;
  byId("zone").textContent = `· Times in ${zones}`;
  byId("back").href = address("/", { at: page.state.at, view: page.state.view, alpha });
  page.showNotices(
    failureNotice(latest),
    freshnessNotice(latest),
    days.isCut && `Only the last ${MOST_DAYS} days of this period are shown.`,
  );
  describeCoverage(scores, period);
  const present = latest.rank && scores.find((row) => row.bin_start === latest.bin_start);
  // The days are pinned with a chosen bin: a shared address then shows the same page.
  const pinned = { from: days.first, to: days.last };
  await Promise.all([
    drawScores(page, scores, period, { traffic, present, pinned }),
    drawVolumes(page, traffic, period),
    drawSpeeds(page, traffic, period, site.speed_limit),
    drawEvents(page, events, period),
  ]);
}

/** A failed vehicle sensor leaves a bin imputed and not counted. Other failures show only in `latest`. */
function markFailures(scores, traffic, { sensor_fault_since }) {
  const lost = new Set(traffic.filter((row) => row.imputed && !row.counted).map((row) => row.time));
  const since = Date.parse(sensor_fault_since);
  for (const row of scores) row.hasFailed = lost.has(row.time) || (row.isImputed && row.time >= since);
}

/** By default, the days up to the site's last score, or the chosen bin, without the empty ones before. */
function chooseDays(latest) {
  const { from, to } = page.state;
  const newest = page.clock.day(Date.parse(latest.bin_start ?? page.meta.freshness.newest_bin));
  const last = to ?? (from ? newest : page.at ? page.clock.day(page.at) : newest);
  const earliest = addDays(last, 1 - DEFAULT_DAYS);
  const [firstWithData] = runs.find(([start, end]) => start <= last && end >= earliest) ?? [earliest];
  const [low, high] = [from ?? (firstWithData > earliest ? firstWithData : earliest), last].sort();
  const isCut = daysFrom(low, high) >= MOST_DAYS;
  return { first: isCut ? addDays(high, 1 - MOST_DAYS) : low, last: high, isCut };
}

function showDays({ first, last }) {
  const choose = (from, to) => isDay(from) && isDay(to) && page.change({ from, to, at: null });
  check("days", [String(daysFrom(first, last) + 1)]);
  byId("days").onchange = ({ target }) => choose(addDays(last, 1 - target.value), last);
  for (const [id, day] of Object.entries({ from: first, to: last })) {
    if (byId(id) !== document.activeElement) byId(id).value = day;
  }
  // An end that is moved past the other takes it along.
  const length = daysFrom(first, last);
  byId("from").onchange = ({ target: { value } }) =>
    isDay(value) && choose(value, value > last ? addDays(value, length) : last);
  byId("to").onchange = ({ target: { value } }) =>
    isDay(value) && choose(value < first ? addDays(value, -length) : first, value);
  const options = runs.map((run, n) =>
    element("option", { value: n, selected: run[0] <= last && run[1] >= first }, daysLabel(...run)),
  );
  fill(byId("run"), element("option", { value: "", hidden: true }, "Choose…"), options);
  byId("run").onchange = ({ target }) => choose(...runs[target.value]);
  byId("run-field").hidden = runs.length < 2;
}

function failureNotice({ sensor_fault, sensor_fault_since }) {
  if (!sensor_fault) return null;
  return [
    element("b", {}, "This intersection's sensor has failed"),
    `: since ${page.clock.label(Date.parse(sensor_fault_since))}, ${sensor_fault}. `,
    "Its scores assume the usual traffic, so the real risk may be higher.",
  ];
}

function freshnessNotice({ bin_start, retired }) {
  if (retired) return "This intersection is retired. Its history is kept, and no new data are expected.";
  const behind = Date.parse(page.meta.freshness.newest_bin) - Date.parse(bin_start);
  if (behind > page.meta.freshness.stale_after_minutes * 60_000) {
    return `Stale: this intersection's last score is from ${page.clock.label(Date.parse(bin_start))}.`;
  }
}

function describeCoverage(scores, { start, end }) {
  const count = (test) => scores.filter(test).length;
  const { lower } = page.meta.bands.find((band) => band.name === "high");
  const mean = scores.reduce((sum, row) => sum + row.value, 0) / scores.length;
  byId("trend-title").textContent = VIEWS[page.view].name;
  byId("trend-note").textContent = scores.length
    ? `Mean ${number(mean, 1)}; high or critical ${percent(
        count((row) => row.value >= lower),
        scores.length,
      )} of the time. ` +
      `${percent(scores.length, (end - start) / BIN)} of the period is scored, ${percent(
        count((row) => row.isImputed),
        scores.length,
      )} of that imputed.`
    : "";
}
