// A site's page: its crashes, and either its observed scores or its outlook.
import { apiAddress, getRows } from "../shared/api.js";
import { isDay } from "../shared/clock.js";
import { byId } from "../shared/dom.js";
import { siteName } from "../shared/format.js";
import { Page } from "../shared/page.js";
import { drawCrashes } from "./crash_charts.js";
import { drawObserved } from "./observed.js";
import { drawWeek } from "./week.js";

const UNCOUNTED =
  "This site has no counts or V2X messages, and so no observed score. That does not make it safe: see its crashes.";
const [site, runs, years] = ["site", "runs", "years"].map((name) => JSON.parse(byId("main").dataset[name]));
const hasResults = (meta) => meta.freshness.newest_bin || meta.rankings.length;
const page = new Page(
  { id: Boolean, from: isDay, to: isDay, show: (text) => text === "outlook" },
  draw,
  hasResults,
);

async function draw(signal) {
  page.caption = siteName(site);
  const { scores } = byId("main").dataset;
  if (scores !== "observed") page.showNotices(!runs.length && page.meta.freshness.newest_bin && UNCOUNTED);
  await Promise.all([
    scores === "observed" && drawObserved(page, signal),
    scores === "outlook" && drawWeek(page, site, !runs.length, signal),
    showCrashes(signal),
  ]);
}

async function showCrashes(signal) {
  const query = { intersection: site.intersection_id, severity: page.severities };
  byId("crashes-csv").href = apiAddress("crashes", { ...query, format: "csv" });
  await drawCrashes(page, await getRows("crashes", query, signal), years);
}

page.start();
