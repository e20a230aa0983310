// What every page does: keep their state in the address, draw again when it or the results change,
// and run the controls that they share.
import { address, get } from "./api.js";
import { offerPictures } from "./charts.js";
import { BIN, Clock, isTime } from "./clock.js";
import { byId, check, element, fill } from "./dom.js";
import { VIEWS, duration } from "./format.js";

const POLL_MS = 15_000;
const SHARED_RULES = {
  at: isTime,
  view: (text) => Object.hasOwn(VIEWS, text),
  alpha: (text) => /^(0(\.\d+)?|1(\.0+)?)$/.test(text),
  severity: (text) => text && [...(byId("severity")?.options ?? [])].some((option) => option.value === text),
};

export class Page {
  #request = new AbortController();
  #failed = false;

  /**
   * `rules` tells which values each further parameter may have. `draw(signal)` fetches and shows.
   * `hasResults(meta)` is false once the server would answer with another page.
   */
  constructor(rules, draw, hasResults) {
    this.hasResults = hasResults;
    this.rules = { ...rules, ...SHARED_RULES };
    this.draw = draw;
    this.#readAddress();
  }

  get view() {
    return this.state.view ?? "combined";
  }

  /** Null for the model's own, and in the views that are no blend. */
  get alpha() {
    const alpha = Number(this.state.alpha ?? NaN);
    const isOwn = this.meta.models.every((model) => model.alpha === alpha);
    return byId("alpha") && this.view === "combined" && alpha >= 0 && !isOwn ? alpha : null;
  }

  get severities() {
    return this.state.severity?.split(",") ?? [];
  }

  get at() {
    return this.state.at ? Math.floor(Date.parse(this.state.at) / BIN) * BIN : null;
  }

  async start() {
    this.#wireControls();
    addEventListener("popstate", () => {
      this.#readAddress();
      this.refresh();
    });
    document.addEventListener("visibilitychange", () => this.#poll());
    setInterval(() => this.#poll(), POLL_MS);
    await this.#poll(true);
  }

  /** Null removes a parameter. */
  remember(changes) {
    this.state = Object.fromEntries(
      Object.entries({ ...this.state, ...changes }).filter(([, value]) => value),
    );
    // The home page is whichever map suits the data, so a link names the map itself.
    history.replaceState(null, "", address(byId("main").dataset.path ?? location.pathname, this.state));
  }

  change(changes) {
    this.remember(changes);
    return this.refresh();
  }

  async refresh() {
    this.#request.abort();
    const { signal } = (this.#request = new AbortController());
    const main = byId("main");
    main.setAttribute("aria-busy", "true");
    try {
      this.#showControls();
      main.classList.remove("failed");
      await this.draw(signal);
      this.#showProblem(null);
    } catch (error) {
      if (signal.aborted) return;
      // What is on the page answers another question, so it must not stay.
      main.classList.add("failed");
      this.#showProblem(error);
    }
    if (!signal.aborted) main.setAttribute("aria-busy", "false");
  }

  showNotices(...notices) {
    const errors = this.meta.freshness.input_errors;
    const all = [
      errors > 0 && [
        "Some input files failed their checks and are held back. ",
        element("a", { href: "/quality" }, "See why"),
      ],
      this.alpha !== null &&
        `What if: these scores are blended again with α = ${this.alpha}, and are not the stored index.`,
      ...notices,
    ];
    fill(
      byId("notices"),
      all.filter(Boolean).map((notice) => element("p", { class: "notice" }, notice)),
    );
  }

  async #poll(evenIfHidden = false) {
    if (document.hidden && !evenIfHidden) return;
    const before = this.meta;
    try {
      this.meta = await get("meta");
    } catch (error) {
      this.#showFreshness({});
      return this.#showProblem(error);
    }
    const { revision, freshness, timezone } = this.meta;
    if (!this.hasResults(this.meta)) return location.reload();
    this.clock ??= new Clock(timezone);
    this.#showFreshness(freshness);
    if (this.#failed || revision !== before?.revision || freshness.stale !== before.freshness.stale)
      await this.refresh();
  }

  #readAddress() {
    const given = [...new URLSearchParams(location.search)];
    this.state = Object.fromEntries(
      given.filter(([name, text]) => Object.hasOwn(this.rules, name) && this.rules[name](text)),
    );
  }

  #wireControls() {
    const on = (id, event, act) => byId(id)?.addEventListener(event, ({ target }) => act(target.value));
    on("view", "change", (view) => this.change({ view: view === "combined" ? null : view }));
    on("severity", "change", (severity) => this.change({ severity }));
    on("alpha", "input", (alpha) => (byId("alpha-value").value = Number(alpha).toFixed(2)));
    on("alpha", "change", (alpha) => this.change({ alpha }));
    on("alpha-reset", "click", () => this.change({ alpha: null }));
    offerPictures(() =>
      [this.meta.name, this.caption, this.alpha !== null && `α = ${this.alpha}`].filter(Boolean).join(" · "),
    );
  }

  #showControls() {
    const alpha = this.alpha ?? this.meta.model?.alpha;
    check("view", [this.view]);
    if (byId("severity")) byId("severity").value = this.state.severity ?? "";
    if (!byId("alpha")) return;
    Object.assign(byId("alpha"), { value: alpha, disabled: this.view !== "combined" || !this.meta.model });
    byId("alpha-value").value = byId("alpha").disabled ? "does not apply" : alpha.toFixed(2);
    byId("alpha-reset").disabled = this.alpha === null;
  }

  #showFreshness({ newest_bin, age_minutes, stale }) {
    if (!byId("freshness")) return;
    if (!newest_bin) return void (byId("freshness").hidden = true);
    const until = this.clock.label(Date.parse(newest_bin) + BIN);
    const text = stale
      ? `Not live: data end ${until}, ${duration(age_minutes)} ago`
      : `Live: scores to ${until}`;
    Object.assign(byId("freshness"), {
      hidden: false,
      className: stale ? "pill stale" : "pill",
      textContent: text,
    });
  }

  #showProblem(error) {
    this.#failed = Boolean(error);
    Object.assign(byId("problem"), { hidden: !error, textContent: error?.message ?? "" });
  }
}
