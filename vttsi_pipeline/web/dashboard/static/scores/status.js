// A few words on an intersection's score, for the ranking and the map alike.
import { BIN, dayLabel } from "../shared/clock.js";
import { factor, number } from "../shared/format.js";

/** A failed sensor's score assumes usual traffic. It may warn, but must not reassure, so a low one is withheld. */
export function asShown(site) {
  if (!site.sensor_fault || site.status !== "imputed") return site;
  const withheld = { score: null, band: null, rank: null, index_low: null, index_high: null };
  return { ...site, status: "failed", ...(site.band === "low" && withheld) };
}

/** What a reader must know before trusting a site's score; or else, at a moment, what drives it. */
export function describeStatus({ clock, view, meta }, site, period) {
  if (site.status === "missing") return site.retired ? "Retired" : null;
  const time = Date.parse(site.bin_start);
  if (site.status === "stale")
    return `${site.retired ? "Retired" : "Stale"}: last scored ${clock.label(time)}`;
  const notes = [
    site.retired && "Retired",
    site.sensor_fault && `Sensor failed: ${site.sensor_fault}`,
    site.status === "imputed" && (period.isMoment ? "Imputed" : "Mostly imputed"),
    period.isMoment && site.data_quality === "sampled" && "V2X only",
  ];
  if (period.isMoment) {
    notes.push(time < period.at && `At ${clock.timeLabel(time)}`);
    notes.push(
      view === "combined" &&
        site.band &&
        site.band !== "low" &&
        site.top_factor !== "none" &&
        `Raised by ${factor(site.top_factor)}`,
    );
  } else if (Math.min(period.end, period.newest) - time > meta.freshness.stale_after_minutes * 60_000) {
    const until =
      period.span === "day" ? clock.timeLabel(time + BIN) : dayLabel(clock.day(time), { weekday: false });
    notes.push(`${number(site.bins / 4, site.bins < 40 ? 1 : 0)} hours scored, to ${until}`);
  }
  return notes.filter(Boolean).join(" · ") || null;
}
