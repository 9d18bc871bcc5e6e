// The controls of time. The slider holds a day of analyses and, after the last, the forecasts.

const SLIDER_ANALYSES = 24;
const PLAYING_MS = 500;

class Timebar {
  steps = [];
  index = -1;
  #playing = null;

  /** `goTo(time, options)` shows a time, and resolves when it is shown. */
  constructor(goTo) {
    this.goTo = goTo;
    byId("earlier").onclick = () => this.step(-1);
    byId("later").onclick = () => this.step(1);
    byId("play").onclick = () => (this.#playing ? this.stop() : this.#play());
    byId("latest").onclick = () => this.#pick("latest");
    byId("slider").oninput = ({ target }) =>
      this.#pick(this.onSlider[target.value]?.time, { step: false });
    byId("clock").onchange = ({ target }) => {
      const time = typedTime(target.value, this.steps[this.index]?.time);
      if (time !== null) this.#pick(time);
      else remark(`“${target.value}” is no time. Write it like 2024-01-15 18:00, or 18Z.`);
    };
    byId("clock").onkeydown = ({ key, target }) => key === "Enter" && target.blur();
    byId("clock").onblur = () => this.#showClock();
  }

  #showClock() {
    const current = this.steps[this.index];
    byId("clock").value = current ? isoMinutes(current.time).replace("T", " ") : "";
  }

  #pick(time, options) {
    this.stop();
    if (time !== undefined) this.goTo(time, options);
  }

  step(direction, options) {
    this.#pick(this.steps[this.index + direction]?.time, options);
  }

  stop() {
    this.#playing = null;
    fill(byId("play"), "Play").ariaPressed = false;
  }

  /** Go on to the end of the forecasts, then begin again where the slider began. */
  async #play() {
    const mine = (this.#playing = Symbol());
    const start = this.onSlider[0].time;
    fill(byId("play"), "Pause").ariaPressed = true;
    while (mine === this.#playing) {
      const showable = this.steps.filter(({ run, time }) => run.hasMaps && time >= start);
      const next = showable.find(({ time }) => time > this.steps[this.index]?.time) ?? showable[0];
      if (!next) return this.stop();
      await Promise.all([
        this.goTo(next.time, { step: false }),
        new Promise((resolve) => setTimeout(resolve, PLAYING_MS)),
      ]);
    }
  }

  get neighbours() {
    return [this.steps[this.index + 1], this.steps[this.index - 1]].filter(Boolean);
  }

  get onSlider() {
    const analyses = this.steps.filter(({ run }) => !run.isForecast).length;
    const daysBack = Math.max(Math.floor((analyses - 1 - this.index) / SLIDER_ANALYSES), 0);
    const end = analyses - daysBack * SLIDER_ANALYSES;
    return this.steps.slice(Math.max(end - SLIDER_ANALYSES, 0), daysBack ? end : undefined);
  }

  show(steps, current, isFollowing) {
    Object.assign(this, { steps, index: steps.indexOf(current) });
    const { onSlider } = this;
    Object.assign(byId("slider"), {
      max: onSlider.length - 1,
      value: onSlider.indexOf(current),
      disabled: onSlider.length < 2,
    });
    byId("slider").ariaValueText = current ? timeLabel(current.time) : "";
    byId("earlier").disabled = this.index <= 0;
    byId("later").disabled = this.index === steps.length - 1;
    byId("play").disabled = steps.length < 2;
    byId("latest").ariaPressed = isFollowing;
    // Rewriting it under the user's typing would fight them for each digit.
    if (document.activeElement !== byId("clock")) this.#showClock();

    const spans = [...new Set(onSlider.map(({ run }) => run.product))].map((product) => {
      const own = onSlider.filter(({ run }) => run.product === product);
      const { isForecast, label } = own[0].run;
      const span = node(
        `span.${product}`,
        isForecast
          ? label
          : `Analyses to ${dayLabel(own.at(-1).time)} ${hourLabel(own.at(-1).time)}`,
      );
      span.style.flexGrow = own.length;
      return Object.assign(span, { title: span.textContent });
    });
    fill(byId("spans"), spans);
    byId("spans").style.setProperty("--steps", Math.max(onSlider.length - 1, 1));
  }
}
