// The live switch's simulation: Gillespie's direct method, on a model from switchlib/book/live.py.
// Nothing here touches the page. These are not modules, since a browser loads none from the disk.

globalThis.liveSimulation = (() => {
  // Uniform numbers in (0, 1), from the generator sfc32.
  function randomStream(seed, stream) {
    let a = 0;
    let b = seed | 0;
    let c = stream | 0;
    let counter = 1;
    function next() {
      const bits = (a + b + counter) | 0;
      counter = (counter + 1) | 0;
      a = b ^ (b >>> 9);
      b = (c + (c << 3)) | 0;
      c = (((c << 21) | (c >>> 11)) + bits) | 0;
      return ((bits >>> 0) + 0.5) / 2 ** 32;
    }
    for (let i = 0; i < 20; i++) next(); // until neighbouring seeds have parted
    return next;
  }

  // An average, from a table with the last of its variables running fastest.
  function lookUp({ columns, low, high, values }, state, variables) {
    let row = 0;
    for (let i = 0; i < columns.length; i++) {
      const count = state[columns[i]];
      if (count < low[i] || count > high[i]) {
        const range = `the table of averages covers only ${low[i]} to ${high[i]}`;
        throw new RangeError(`${variables[columns[i]]} has reached ${count}, and ${range}.`);
      }
      row = row * (high[i] - low[i] + 1) + count - low[i];
    }
    return values[row];
  }

  // A formula as a function of the state.
  function interpret(formula, tables, variables) {
    if (typeof formula === "number") return () => formula;
    const { variable, table, op, args } = formula;
    if (variable !== undefined) return (state) => state[variable];
    if (table !== undefined) return (state) => lookUp(tables[table], state, variables);
    const parts = args.map((arg) => interpret(arg, tables, variables));
    if (op === "+") return parts.reduce((f, g) => (state) => f(state) + g(state));
    if (op === "*") return parts.reduce((f, g) => (state) => f(state) * g(state));
    if (op === "-") return (state) => -parts[0](state);
    throw new TypeError(`The operation ${op} is unknown.`);
  }

  // One trajectory and its tallies. Basin A is order < -edge, where it starts, and B is order > edge.
  class Run {
    time = 0;
    events = 0;
    flipsUp = 0;
    flipsDown = 0;
    isLastInA = true;
    timeLastInA = 0;
    timeAt = new Map(); // by the value of the order parameter

    constructor(model, tables, edge, random) {
      const read = (formula) => interpret(formula, tables, model.variables);
      this.channels = model.channels;
      this.laws = model.channels.map((channel) => read(channel.law));
      this.watched = Object.fromEntries(Object.entries(model.watched).map(([name, f]) => [name, read(f)]));
      this.edge = edge;
      this.random = random;
      this.state = Float64Array.from(model.start);
      this.order = this.watched.order(this.state);
      this.rates = Float64Array.from(this.laws, (law) => law(this.state));
      this.nextJump = 0;
      this.drawWait();
    }

    // The wait is drawn once and kept, so that a seed gives the same run however it is cut into frames.
    advance(until) {
      while (this.nextJump <= until) {
        this.fire(this.choose());
        const order = this.watched.order(this.state);
        if (order !== this.order) {
          this.tally(this.nextJump);
          this.moveTo(order);
        }
        this.drawWait();
      }
      this.tally(until);
    }

    drawWait() {
      let total = 0;
      for (let j = 0; j < this.rates.length; j++) total += this.rates[j];
      this.total = total;
      this.nextJump -= Math.log(this.random()) / total;
    }

    choose() {
      const target = this.random() * this.total;
      let j = 0;
      for (let sum = this.rates[0]; sum < target; sum += this.rates[j]) j++;
      return this.channels[j];
    }

    fire({ changes, alters }) {
      for (const change of changes) this.state[change[0]] += change[1];
      for (const j of alters) this.rates[j] = this.laws[j](this.state);
      this.events++;
    }

    // Credit the time since the last tally to the present order parameter and the last basin.
    tally(until) {
      const span = until - this.time;
      this.timeAt.set(this.order, (this.timeAt.get(this.order) ?? 0) + span);
      if (this.isLastInA) this.timeLastInA += span;
      this.time = until;
    }

    moveTo(order) {
      this.order = order;
      if (this.isLastInA && order > this.edge) {
        this.flipsUp++;
        this.isLastInA = false;
      } else if (!this.isLastInA && order < -this.edge) {
        this.flipsDown++;
        this.isLastInA = true;
      }
    }

    // The operator's shares are 0 or 1, unless the model has averaged its binding away.
    sample() {
      const { boundA, boundB } = this.watched;
      return { order: this.order, boundA: boundA(this.state), boundB: boundB(this.state) };
    }

    share(order) {
      return this.time ? (this.timeAt.get(order) ?? 0) / this.time : 0;
    }

    // Flips from A to B per time last in A, with a 95% interval. Waits for a rare event are close to
    // exponential, so the interval is that of a Poisson count, which holds at 0 flips too.
    flipRate() {
      const z = 1.96;
      // A quantile of the gamma distribution, by the cube-root approximation.
      const gamma = (shape, score) => shape * (1 - 1 / (9 * shape) + score / (3 * Math.sqrt(shape))) ** 3;
      return {
        rate: this.flipsUp / this.timeLastInA,
        low: this.flipsUp ? gamma(this.flipsUp, -z) / this.timeLastInA : 0,
        high: gamma(this.flipsUp + 1, z) / this.timeLastInA,
      };
    }
  }

  return { Run, randomStream };
})();
