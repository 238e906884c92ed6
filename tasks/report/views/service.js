// The charts of a battery in service: health with its evidence, the pack's cells, its use and its resistance.

const LOG_AXIS = { label: "Days since its log began", min: 0 };
const READINGS = {
  test: { colour: COLOUR.ink, label: "capacity test", size: 7 },
  reported_soc: { colour: COLOUR.orange, label: "reported state of charge" },
  rests: { colour: COLOUR.green, label: "between rests" },
  charge_curve: { colour: COLOUR.pink, label: "shape of charges" },
  discharge_curve: { colour: COLOUR.grey, label: "shape of discharges" },
};
const FULL_COLOUR_MV = 50;

cellViews.push({
  order: 10,
  heading: "In service",
  panels(data, cell) {
    const rows = (table) => data.rowsOf(table, cell);
    const [basis] = rows("service_basis");
    if (!basis) return [];
    const [[health], [use], [spread]] = ["service_health", "service_use", "pack_spread"].map(rows);
    const evidence = wide(health ? readingsChart(health, rows("service_readings"), basis.basis) : remark(basis.basis));
    if (!(use?.day.length > 1)) return [evidence, "its use, which needs two cycles"];
    return [
      evidence,
      rows("pack_map").length > 0 && wide(packChart(rows("pack_map"), rows("faults"))),
      ...useCharts(use),
      resistanceChart(rows("service_resistance")[0]),
      spread &&
        chart({
          title: "Spread of the cells",
          caption: "The highest less the lowest cell's voltage, at low current.",
          x: LOG_AXIS,
          y: { label: "Spread (mV)", min: 0 },
          marks: [dots(spread.day, spread.spread_v, 1000, { colour: COLOUR.blue })],
        }),
    ];
  },
});

function dots(days, values, factor, style) {
  const known = days.map((_, i) => i).filter((i) => values[i] != null);
  return known.length > 0 && points(known.map((i) => days[i]), known.map((i) => factor * values[i]), { size: 4, ...style });
}

function readingsChart(health, readings, caption) {
  const [low, high] = [health.soh_low, health.soh_high].map(inPercent);
  return chart({
    title: "Health and its evidence",
    caption,
    x: LOG_AXIS,
    y: { ...HEALTH_AXIS, min: Math.floor(extent(low)[0] - 4), max: Math.ceil(extent(high)[1] + 4) },
    height: 300,
    marks: [
      band(health.day, low, high, { colour: COLOUR.blue, label: "90 % interval" }),
      readings.map(({ kind, day, soh }) => dots(day, soh, 100, READINGS[kind])),
      line(health.day, inPercent(health.soh), { colour: COLOUR.blue, label: "estimated" }),
    ],
  });
}

function packChart(cells, faults) {
  const numbers = cells.map((cell) => cell.pack_cell);
  const paint = (context, x, y) => {
    for (const { pack_cell, width, day, offset_mv } of cells)
      day.forEach((from, i) => {
        const opacity = Math.min(Math.abs(offset_mv[i]) / FULL_COLOUR_MV, 1);
        const [left, top] = [x.getPixelForValue(from), y.getPixelForValue(pack_cell + 0.5)];
        context.fillStyle = tint({ colour: offset_mv[i] < 0 ? COLOUR.red : COLOUR.blue, opacity: 0.04 + 0.96 * opacity });
        context.fillRect(left, top, x.getPixelForValue(from + width) - left, y.getPixelForValue(pack_cell - 0.5) - top);
      });
    for (const { pack_cell } of faults.filter((fault) => fault.pack_cell != null))
      annotate(context, `weak cell ${pack_cell}`, x.left + 6, y.getPixelForValue(pack_cell) + 4);
  };
  const end = Math.max(...cells.map(({ day, width }) => last(day) + width));
  const key = (colour, label) => ({ xs: [], ys: [], colour, label, swatch: "filled" });
  return chart({
    title: "The pack's cells",
    caption: `Each cell's voltage beside the pack's median, at no current. Full colour is ${FULL_COLOUR_MV} mV.`,
    x: { ...LOG_AXIS, max: end },
    y: { label: "Cell", whole: true, min: extent(numbers)[0] - 1, max: extent(numbers)[1] + 1 },
    height: Math.min(Math.max(4 * cells.length + 60, 240), 520),
    marks: [{ xs: [0, end], ys: numbers, paint }, key(COLOUR.red, "below"), key(COLOUR.blue, "above")],
  });
}

function useCharts(use) {
  const cycles = last(use.equivalent_full_cycles);
  const draw = (title, label, caption, marks, min) =>
    marks.some(Boolean)
      ? chart({ title, caption, x: LOG_AXIS, y: { label, min }, height: 210, marks })
      : `${title.toLowerCase()}, which its log does not give`;
  return [
    draw("Depth", "Depth (% of nominal)", `${plural(cycles, "equivalent full cycle")} so far.`, [
      dots(use.day, use.depth, 100, { colour: COLOUR.blue }),
    ], 0),
    draw("Rate", "Mean current (C)", "Weighted by charge.", [
      dots(use.day, use.charge_c_rate, 1, { colour: COLOUR.green, label: "charge" }),
      dots(use.day, use.discharge_c_rate, 1, { colour: COLOUR.orange, label: "discharge" }),
    ], 0),
    draw("Temperature", "Temperature (°C)", "The median of each cycle.", [
      dots(use.day, use.temperature_c, 1, { colour: COLOUR.red }),
    ]),
  ];
}

function resistanceChart(resistance) {
  if (!resistance) return "resistance, since its current has no clean steps";
  return chart({
    title: "Resistance",
    caption: "From steps of current.",
    x: LOG_AXIS,
    y: { label: "Resistance (mΩ)", min: 0 },
    height: 210,
    marks: [
      dots(resistance.day, resistance.measured_ohm, 1, { colour: COLOUR.grey, label: "as measured" }),
      line(resistance.day, resistance.resistance_ohm, { colour: COLOUR.blue, label: "for 10 s at 25 °C" }),
    ],
  });
}
