// The map of observed scores: fetches those of the chosen time, for the map, its list and the timeline.
import { FILTER_RULES, explore } from "../map/explorer.js";
import { address, apiAddress, get } from "../shared/api.js";
import { BIN, iso } from "../shared/clock.js";
import { byId, check, element } from "../shared/dom.js";
import { VIEWS, duration, number, score, siteName } from "../shared/format.js";
import { Page } from "../shared/page.js";
import { SPANS, periodOf, showPeriod } from "../shared/period.js";
import { columnsFor } from "./columns.js";
import { showFigures } from "./figures.js";
import { legend, lookOf, looks } from "./looks.js";
import { asShown, describeStatus } from "./status.js";
import { drawTimeline } from "./timeline.js";

const RULES = {
  ...FILTER_RULES,
  span: (text) => Object.hasOwn(SPANS, text),
  statistic: (text) => text === "peak",
};
const MOST_FAILURES_NAMED = 8;
// More would bury the sites that have a score.
const MOST_WITHOUT_DATA = 1000;
const page = new Page(RULES, draw, (meta) => meta.freshness.newest_bin);
let openingSpan;
let period;

async function draw(signal) {
  const span = page.state.span ?? (page.at ? "bin" : (openingSpan ??= await chooseSpan(signal)));
  const asked = periodOf(page, span);
  const { view, alpha } = page;
  const statistic = page.state.statistic ?? "mean";
  // With no time chosen, the server judges staleness by the clock, so a dead feed cannot look current.
  const time = asked.isMoment ? { at: page.at && iso(page.at) } : { ...asked.range, statistic };
  const query = { ...time, view, alpha, severity: page.severities };
  showPeriod(page, asked);
  check("statistic", [statistic]);
  byId("statistic").hidden = asked.isMoment;
  const [{ features }, kpi] = await Promise.all([
    get("intersections", query, signal),
    get("kpi", { ...asked.range, view, alpha }, signal),
  ]);
  period = asked;
  const sites = features.map(({ geometry: { coordinates }, properties }) => {
    const site = asShown(properties);
    return Object.assign(site, { longitude: coordinates[0], latitude: coordinates[1], look: lookOf(site) });
  });
  const what = period.isMoment
    ? VIEWS[view].name
    : `${statistic === "mean" ? "Mean" : "Peak"} ${VIEWS[view].name.toLowerCase()}`;
  byId("when").textContent = page.caption = `${what}, ${period.label}`;
  const scored = sites.filter((site) => site.status !== "missing");
  const shown = scored.length && sites.length - scored.length > MOST_WITHOUT_DATA ? scored : sites;
  const leftOut = sites.length - shown.length;
  page.showNotices(
    failureNotice(sites),
    coverageNotice(sites, period),
    leftOut > 0 && `${number(leftOut)} sites without scores are left out here. The ranked map has them all.`,
  );
  showFigures(page, sites, kpi, period);
  const columns = columnsFor(page, period, statistic, linkTo);
  const csv = (band) => apiAddress("intersections", { ...query, band, format: "csv" });
  await Promise.all([
    explore(page, { sites: shown, columns, csv, looks, legend, describe, linkTo }),
    drawTimeline(page, kpi, period),
  ]);
}

function describe(site) {
  return [
    site.band ? `${score(site.score, page.meta.bands)}, ${site.band}` : site.status !== "failed" && "No data",
    describeStatus(page, site, period),
  ];
}

/** A live feed opens on the present. History opens on its last week, or on all of it if counts are occasional. */
async function chooseSpan(signal) {
  const week = await get("kpi", periodOf(page, "week").range, signal);
  const isUnderHalf = (sites) => week.intersections_scored * 2 < sites;
  const everScored = async () => (await get("kpi", periodOf(page, "all").range, signal)).intersections_scored;
  if (isUnderHalf(week.intersections) && isUnderHalf(await everScored())) return "all";
  return page.meta.freshness.stale ? "week" : "bin";
}

function failureNotice(sites) {
  const failed = sites.filter((site) => site.sensor_fault);
  if (!failed.length) return null;
  const links = failed
    .slice(0, MOST_FAILURES_NAMED)
    .flatMap((site, n) => [n > 0 && ", ", element("a", { href: linkTo(site) }, siteName(site))]);
  const more = failed.length - MOST_FAILURES_NAMED;
  return [
    element("b", {}, failed.length > 1 ? "Sensors have failed" : "A sensor has failed"),
    " at ",
    ...links,
    ...(more > 0 ? [" and ", element("a", { href: "/quality" }, `${more} more`)] : []),
    ". Scores there assume the usual traffic, so the real risk may be higher.",
  ];
}

function coverageNotice(allSites, { isMoment, start, end, oldest, newest }) {
  const sites = allSites.filter((site) => !site.retired);
  const count = (status) => sites.filter((site) => site.status === status).length;
  if (isMoment && !page.at && page.meta.freshness.stale)
    return "Data have stopped arriving. A ring shows an intersection's last score, not its present risk.";
  if (count("stale") * 2 > sites.length - count("missing")) {
    return `Most intersections have no data ${isMoment ? "at this time" : "in this period"}. A ring shows an intersection's last score before it.`;
  }
  const bins = sites
    .map((site) => site.bins)
    .filter(Boolean)
    .sort((a, b) => a - b);
  const typical = bins[Math.floor(bins.length / 2)];
  if (typical * 2 < (Math.min(end, newest) - Math.max(start, oldest)) / BIN) {
    return `Data are occasional: a typical intersection has scores for ${duration(typical * 15)} of this period, and each is shown for its own hours. They are not current conditions.`;
  }
}

function linkTo(site) {
  const { view, alpha, severity } = page.state;
  const isPast = page.at && period.span !== "all" && site.bin_start;
  const time =
    isPast && (period.isMoment ? { at: site.bin_start } : { to: page.clock.day(Date.parse(site.bin_start)) });
  return address("/intersection", { id: site.intersection_id, ...time, view, alpha, severity });
}

byId("statistic").onchange = ({ target }) => page.change({ statistic: target.value === "peak" && "peak" });
page.start();
