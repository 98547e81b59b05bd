// The live switch's controls, clock and scoreboard. It takes the place of each still figure from LiveSwitch.

(() => {
  // The units of time that pass in a second, at most, and those across the trace.
  const PACES = {
    slow: { perSecond: 10, span: 90 },
    normal: { perSecond: 3000, span: 30000 },
    "flat out": { perSecond: Infinity, span: 300000 },
  };
  const SAMPLES = 300; // across the trace
  const BUSY_SHARE = 0.5; // of a frame goes to simulation, at most
  const STRIDE = 10; // units of time between looks at the clock
  const LONGEST_FRAME = 50; // milliseconds; time lost beyond that, as in a hidden tab, is not made up
  const TEXT_INTERVAL = 250; // milliseconds; numbers that change faster cannot be read

  const LANE = `<div class="live-lane"><p><b></b> <span></span></p><canvas role="img"></canvas></div>`;
  const row = (name, title) =>
    `<tr class="live-${name}"><th scope="row">${title}</th><td></td><td></td></tr>`;
  // Constant markup. Whatever comes from the model is set as text.
  const PANEL = `
    <div class="live-controls">
      <div><button type="button" name="pause"></button> <button type="button" name="restart">Restart</button></div>
      <label class="live-pace">Pace <select name="pace"></select></label>
      <label>Removal μ = <span></span><input type="range" name="mu" aria-label="Removal rate μ"></label>
      <label>Binding speed <span></span><input type="range" name="speed" aria-label="Binding speed"></label>
      <label class="live-rival">Race against <select name="rival"></select></label>
    </div>
    <p role="status"></p>
    <div class="live-results">${LANE}${LANE}
      <table>
        <thead><tr class="live-name"><th scope="col" class="live-time"></th><th scope="col"></th><th scope="col"></th></tr></thead>
        <tbody>
          ${row("events", "Events spent")}${row("flips", "Flips up, down")}
        </tbody>
        <tbody>
          <tr><th scope="rowgroup" colspan="3" class="live-unit"></th></tr>
          ${row("rate", "counted")}${row("interval", "95% interval")}${row("exact", "exact")}
        </tbody>
      </table>
      <p class="live-note"></p>
    </div>`;

  const whole = (value) => Math.floor(value).toLocaleString("en");
  const rounded = (value, digits) =>
    value.toLocaleString("en", { minimumSignificantDigits: digits, maximumSignificantDigits: digits });

  function operatorText({ boundA, boundB }) {
    if (boundA === 1) return "holds A₂";
    if (boundB === 1) return "holds B₂";
    if (boundA + boundB === 0) return "is empty";
    return `${Math.round(100 * boundA)}% A₂, ${Math.round(100 * boundB)}% B₂`;
  }

  // One model's column of the table, with its rates per `unit` of time.
  function scores({ name, run, model }, unit) {
    const { rate, low, high } = run.flipRate();
    const [from, to] = [low, high].map((limit) => rounded(limit * unit, 3));
    return {
      name,
      events: whole(run.events),
      flips: `${whole(run.flipsUp)}, ${whole(run.flipsDown)}`,
      rate: run.flipsUp ? rounded(rate * unit, 3) : "no flip yet",
      interval: run.time ? `${run.flipsUp ? from : 0} to ${to}` : "–",
      exact: rounded(model.rate * unit, 3),
    };
  }

  class LiveSwitch {
    isPaused = false;
    isInView = false;
    hasFailed = false;
    request = null; // of the next frame, while it runs
    lastFrame = 0;
    seed = Math.floor(Math.random() * 2 ** 32); // or every reader would have the same luck
    streams = 0;

    constructor(box) {
      this.data = JSON.parse(box.querySelector("script").textContent);
      this.still = box.querySelector("figure");
      this.still.querySelector(".live-needs").textContent = "Press Run to set it moving.";
      this.box = box;
      box.insertAdjacentHTML("afterbegin", PANEL);
      this.buildControls();
      this.restart();

      const calm = matchMedia("(prefers-reduced-motion: reduce)");
      calm.addEventListener("change", () => calm.matches && this.setPaused(true));
      this.showStill(calm.matches);
      this.setPaused(calm.matches);
      new ResizeObserver(() => this.draw()).observe(this.find(".live-results"));
      new IntersectionObserver((entries) => {
        this.isInView = entries.at(-1).isIntersecting;
        this.schedule();
      }).observe(box);
    }

    find(selector) {
      return this.box.querySelector(selector);
    }

    control(name) {
      return this.find(`[name=${name}]`);
    }

    buildControls() {
      const { mus, speeds, schemes, opening } = this.data;
      Object.assign(this.control("mu"), { max: mus.length - 1, value: opening.mu });
      Object.assign(this.control("speed"), { max: speeds.length - 1, value: opening.speed });
      for (const pace of Object.keys(PACES)) this.control("pace").add(new Option(pace));
      this.control("pace").value = "normal";
      for (const { name, title } of schemes.slice(1)) {
        this.control("rival").add(new Option(`${name}: ${title.toLowerCase()}`, name));
      }
      const on = (name, type, action) =>
        this.control(name).addEventListener(type, () => {
          this.showStill(false);
          action();
        });
      on("pause", "click", () => this.setPaused(!this.isPaused));
      on("restart", "click", () => this.restart());
      on("pace", "change", () => this.clearTraces());
      for (const name of ["mu", "speed", "rival"]) on(name, "input", () => this.restart());
    }

    showStill(isShown) {
      this.still.hidden = !isShown;
      this.find(".live-results").hidden = isShown;
    }

    showValue(name, text) {
      this.control(name).previousElementSibling.textContent = text;
      this.control(name).setAttribute("aria-valuetext", text);
    }

    // New runs, each on the next random stream, at the settings of the controls.
    restart() {
      const { Run, randomStream } = liveSimulation;
      const { mus, speeds, schemes, settings, tables } = this.data;
      const mu = this.control("mu").value;
      const speed = this.control("speed").value;
      this.showValue("mu", `${mus[mu]}`);
      this.showValue("speed", `× ${speeds[speed]}`);
      this.setting = settings[mu][speed];
      const rival = schemes.find(({ name }) => name === this.control("rival").value);
      this.lanes = [schemes[0], rival].map(({ name, title, colour }, i) => {
        const [heading, operator, canvas] = this.box
          .querySelectorAll(".live-lane")
          [i].querySelectorAll("b, span, canvas");
        heading.textContent = `${title} (${name})`;
        canvas.setAttribute(
          "aria-label",
          `${title}: λ against time, and its histogram over the exact curve.`,
        );
        const model = this.setting.models[name];
        const run = new Run(model, tables, this.setting.edge, randomStream(this.seed, this.streams++));
        return { name, colour, operator, canvas, model, run, samples: [] };
      });
      this.time = 0;
      this.hasFailed = false;
      this.find("[role=status]").textContent = "";
      this.clearTraces();
      this.write();
      this.schedule();
    }

    clearTraces() {
      this.pace = PACES[this.control("pace").value];
      this.nextSample = this.time;
      for (const lane of this.lanes) lane.samples = [];
      this.draw();
    }

    setPaused(isPaused) {
      this.isPaused = isPaused;
      this.control("pause").textContent = isPaused ? "Run" : "Pause";
      if (!this.hasFailed) this.write();
      this.schedule();
    }

    // Frames are asked for only while there is something to see.
    schedule() {
      cancelAnimationFrame(this.request);
      if (this.isPaused || this.hasFailed || !this.isInView) return;
      this.request = requestAnimationFrame((now) => this.frame(now));
    }

    frame(now) {
      const elapsed = Math.min(now - this.lastFrame, LONGEST_FRAME);
      this.lastFrame = now;
      try {
        this.advance(elapsed);
        if (now - this.lastWritten > TEXT_INTERVAL) this.write();
        this.draw();
      } catch (error) {
        if (!(error instanceof RangeError)) throw error;
        this.hasFailed = true;
        this.find("[role=status]").textContent = `Stopped: ${error.message} Restart for a new run.`;
      }
      this.schedule();
    }

    // Both models keep one clock. On a slow machine it is the clock that lags, not the page.
    advance(elapsed) {
      const until = this.time + (this.pace.perSecond * elapsed) / 1000;
      const deadline = performance.now() + BUSY_SHARE * elapsed;
      while (this.time < until && performance.now() < deadline) {
        this.time = Math.min(until, this.nextSample, this.time + STRIDE);
        for (const { run } of this.lanes) run.advance(this.time);
        if (this.time < this.nextSample) continue;
        this.nextSample += this.pace.span / SAMPLES;
        for (const { run, samples } of this.lanes) {
          samples.push(run.sample());
          if (samples.length > SAMPLES) samples.shift();
        }
      }
    }

    draw() {
      const { setting, data, pace } = this;
      const view = { setting, colours: data.colours, capacity: SAMPLES, span: pace.span };
      for (const lane of this.lanes) liveDrawing.drawLane(lane, view);
    }

    write() {
      this.lastWritten = performance.now();
      const unit = 10 ** Math.ceil(-Math.log10(this.lanes[0].model.rate));
      this.lanes.forEach((lane, i) => {
        lane.operator.textContent = `operator ${operatorText(lane.run.sample())}`;
        for (const [name, text] of Object.entries(scores(lane, unit))) {
          this.find(`.live-${name}`).cells[i + 1].textContent = text;
        }
      });
      this.find(".live-time").textContent = `Time ${whole(this.time)}`;
      this.find(".live-unit").textContent = `Rate of flips up, per ${whole(unit)} units of time`;
      const { edge } = this.setting;
      this.find(".live-note").textContent =
        `A flip up goes from the shaded basin λ < −${edge} to the basin λ > ${edge}. ` +
        "Its rate counts only the time in which the lower basin was the last visited. " +
        "By chance, the interval misses the exact rate about one time in twenty. " +
        "The strip O is the operator: orange with A₂ on it, blue with B₂, blank while empty.";
    }
  }

  document.addEventListener("DOMContentLoaded", () => {
    for (const box of document.querySelectorAll(".book-live")) new LiveSwitch(box);
  });
})();
