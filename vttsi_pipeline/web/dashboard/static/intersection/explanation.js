// One bin's score, the action for its band, and why it is what it is.
import { badge, bandOf, bandStyle } from "../shared/bands.js";
import { BIN } from "../shared/clock.js";
import { byId, element, fill } from "../shared/dom.js";
import {
  NOTHING,
  SPEED_UNITS,
  VIEWS,
  WEATHER,
  factor,
  interval,
  number,
  odds,
  score,
  significant,
} from "../shared/format.js";

const BINS_PER_YEAR = 96 * 365.25;
const note = (...text) => element("p", { class: "note" }, ...text);

export function explain(page, row, traffic) {
  const model = page.meta.models.find((each) => each.model_id === row.model_id);
  const measured = traffic.find(({ time }) => time === row.time) ?? {};
  fill(byId("score"), verdict(page, row, measured));
  fill(byId("why"), reasons(page, row, model, measured));
}

function verdict({ meta, view }, row, measured) {
  const band = bandOf(row.value, meta.bands);
  const others = Object.entries(VIEWS).filter(([name]) => name !== view);
  const range = view === "combined" && interval(row);
  const flows = [
    measured.vehicles != null && `${number(measured.vehicles)} vehicles`,
    measured.vru != null &&
      `${number(measured.vru)} walking or cycling${measured.pedestrians_estimated ? " (estimated from push buttons)" : ""}`,
    measured.speed_mean != null &&
      `mean speed ${number(measured.speed_mean)} ${SPEED_UNITS[meta.speed_unit]}`,
    measured.events > 0 && `${measured.events} safety event${measured.events > 1 ? "s" : ""}`,
  ].filter(Boolean);
  const failure =
    row.hasFailed &&
    note(
      element("b", {}, "Sensor failed. "),
      `At the usual traffic for this time, the score would be ${score(row.value, meta.bands)}. The real risk may be higher.`,
    );
  if (failure && band.name === "low") {
    return [
      element("div", { class: "score" }, element("b", {}, NOTHING), badge(null, "failed")),
      element("p", { class: "action" }, element("b", {}, "Action: "), "Check the sensor."),
      failure,
    ];
  }
  return [
    element(
      "div",
      { class: "score" },
      element("b", {}, score(row.value, meta.bands)),
      badge(band.name, row.data_quality),
      range && note(`90% interval ${range}`),
      view === "combined" && row.rt_index === 100 && !range && note("Crash risk is at the top of its scale"),
    ),
    element("p", { class: "action", style: bandStyle(band.name) }, element("b", {}, "Action: "), band.action),
    failure ||
      (row.isImputed &&
        note(
          element("b", {}, "Imputed. "),
          row.time + BIN > Date.now()
            ? "These 15 minutes are not over yet; their traffic is estimated."
            : "These 15 minutes were not measured by themselves; their traffic is estimated.",
        )),
    row.data_quality === "sampled" &&
      note(
        element("b", {}, "Sampled. "),
        "There are no counts for these 15 minutes. Only connected road users were heard.",
      ),
    row.isOutlook && note(element("b", {}, "Outlook. "), "Nothing here was observed."),
    flows.length > 0 && note(`In these 15 minutes: ${flows.join(", ")}.`),
    note(others.map(([, { name, column }]) => `${name} ${score(row[column], meta.bands)}`).join(" · ")),
  ];
}

function reasons(page, row, model, measured) {
  const byEvents = row.data_quality === "sampled" && measured.events > 0;
  const lead = [
    row.top_factor !== "none" && ["Raised most by ", element("b", {}, factor(row.top_factor)), ". "],
    byEvents && ["The ", element("b", {}, "safety events"), " of these 15 minutes raise it."],
  ].flatMap((words) => words || []);
  if (!lead.length) lead.push("No factor stands out.");
  const subject = page.view === "combined" ? null : "These reasons are those of the combined index. ";
  const hasSpeeds = measured.speed_mean != null;
  const meters = [
    meter("Congestion", row.f_speed, hasSpeeds),
    meter("Uneven speeds", row.f_variance, measured.speed_std != null),
    meter("Turning conflicts", row.f_conflict, measured.turning_vehicles != null && measured.vru != null),
  ];
  return [
    element("p", {}, subject, ...lead),
    model?.method === "calibrated" || row.isOutlook
      ? chain(row)
      : model &&
        note(
          `By the paper's formulas: smoothed, severity-weighted crash history ${significant(row.eb_rate)}, uplift × ${number(row.uplift, 2)}.`,
        ),
    row.weather_source && note(`Weather used: ${WEATHER[row.weather_source]}.`),
    !row.isOutlook && element("div", { class: "meters" }, meters),
    model && blend(page, row, model),
    provenance(page, row, model),
  ];
}

/** Expected crashes are the site's rate, times factors for the time of week, the conditions and the traffic. */
function chain({ eb_rate, uplift, expected_crashes, condition_factor, conditions, isOutlook }) {
  const pace = expected_crashes * BINS_PER_YEAR;
  const link = (value, label) => element("div", {}, element("b", {}, value), label);
  const times = (value) => `× ${number(value, 2)}`;
  return element(
    "div",
    { class: "chain" },
    link(significant(eb_rate), "crashes per year expected here"),
    link(times(pace / uplift / (condition_factor ?? 1) / eb_rate), "for this time of the week"),
    condition_factor != null &&
      link(
        times(condition_factor),
        `for light, weather and date${conditions === "none" ? "" : `: ${conditions}`}`,
      ),
    link(times(uplift), isOutlook ? "for the usual traffic" : "for this traffic, against the usual"),
    link(`= ${significant(pace)}`, "crashes per year, at this pace"),
  );
}

/** A factor without its measurement is the site's usual value, or switched off: no reading of these 15 minutes. */
function meter(name, value, isMeasured) {
  const label = element(
    "span",
    {},
    name,
    isMeasured ? element("b", {}, `${number(value, 2)} of 1`) : element("em", {}, "not measured"),
  );
  return element("div", {}, label, element("i", { style: `--share: ${isMeasured ? 100 * value : 0}%` }));
}

function blend(page, row, model) {
  const alpha = page.alpha ?? model.alpha;
  const part =
    row.data_quality === "sampled" ? "crash risk with any near misses" : "multi-criteria traffic score";
  const sum = alpha * row.rt_index + (1 - alpha) * row.mcdm_index;
  return note(
    row.isUncounted
      ? `Index: ${score(sum, page.meta.bands)}, from the crash risk alone (${number(row.rt_index, 1)}), since this site has no counts`
      : `Index: ${number(alpha, 2)} × crash risk ${number(row.rt_index, 1)} + ${number(1 - alpha, 2)} × ${part} ` +
          `${number(row.mcdm_index, 1)} = ${score(sum, page.meta.bands)}`,
    row.rate_limited &&
      `, held to ${score(row.safety_index, page.meta.bands)} because it may move only ${model.max_step} points in 15 minutes`,
    ".",
  );
}

function provenance({ meta }, row, model) {
  const card = meta.reports[`model-${row.model_id}`];
  const chance = row.incident_probability;
  const outcome =
    model?.outcome === "events" ? "a safety event in the next 15 minutes" : "a crash in these 15 minutes";
  return note(
    model && chance > 0 && `Chance of ${outcome}: ${odds(chance)}. `,
    "Model ",
    card ? element("a", { href: card }, row.model_id) : row.model_id,
    row.in_sample ? " was fitted on data that reach past this time." : " was fitted on earlier data only.",
  );
}
