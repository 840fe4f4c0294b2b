// Shows values that Python computed; nothing here estimates. Users' text goes in by textContent.
"use strict";

const PAGE_ROWS = 12;
const SIDE = 1000;
const DASH = "–";

const one = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];
const data = JSON.parse(one("#data").textContent);
const view = { scenario: data.specified, contrast: 0, sort: null, direction: 1, page: 0 };

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// The slider

function showScenario(scenario) {
  view.scenario = scenario;
  const state = data.states[scenario];
  for (const node of all("[data-text]")) node.textContent = state[node.dataset.text];
  for (const node of all("[data-path]")) node.setAttribute("d", state[node.dataset.path]);
  for (const node of all("[data-width]")) node.style.width = state[node.dataset.width];
  const slider = one("#rho");
  const onSlider = scenario < data.rhos.length;
  if (onSlider) slider.value = data.rhos[scenario];
  slider.classList.toggle("unset", !onSlider);
  slider.setAttribute("aria-valuetext", state.rho);
  one("#reset").disabled = scenario === data.specified;
  if (data.patients.length) showList();
}

function nearestScenario() {
  const distances = data.rhos.map((rho) => Math.abs(rho - one("#rho").valueAsNumber));
  return distances.indexOf(Math.min(...distances));
}

function setUpSlider() {
  const slider = one("#rho");
  const steps = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 };
  slider.addEventListener("input", () => showScenario(nearestScenario()));
  // The stops are uneven when the specified rho lies between two, so keys step from stop to stop.
  slider.addEventListener("keydown", (event) => {
    if (!(event.key in steps)) return;
    event.preventDefault();
    showScenario(Math.min(Math.max(nearestScenario() + steps[event.key], 0), data.rhos.length - 1));
  });
  one("#reset").addEventListener("click", () => showScenario(data.specified));
  one(".slider").classList.toggle("wordy", data.specified === data.rhos.length);
}

// A patient's values

const digits = Math.min(Math.max(data.decimals, 0), 20);
const decimal = new Intl.NumberFormat("en-US", {
  minimumFractionDigits: digits,
  maximumFractionDigits: digits,
});
const amountText = (units) => decimal.format(units / 10 ** data.decimals);
const effectText = (units) =>
  units ? `${amountText(Math.abs(units))} ${data.directions[Number(units > 0)]}` : "0";
const chanceText = (halves) => ({ 1: "<1%", 199: ">99%" })[halves] ?? `${halves / 2}%`;
const armText = (arm) => data.armNames[arm];
const contrastText = () =>
  `${armText(data.contrasts[view.contrast])} against ${armText(data.control)}`;

function withInterval(mean, lower, upper) {
  const [near, far] = lower + upper < 0 ? [upper, lower] : [lower, upper];
  const start = lower < 0 && upper > 0 ? effectText(near) : amountText(Math.abs(near));
  return `${effectText(mean)} (${start} to ${effectText(far)})`;
}

// What each column sorts by, for a patient and a contrast.
const atRho = (name) => (patient, contrast) => patient[name][contrast][view.scenario];
const values = {
  id: (patient) => patient.id,
  arm: (patient) => (patient.arm < 0 ? null : patient.arm),
  outcome: (patient) => patient.value,
  contrast: (_, contrast) => data.contrasts[contrast],
  control: (patient) => patient.expected[data.control],
  expected: (patient, contrast) => patient.expected[data.contrasts[contrast]],
  change: (patient, contrast) => patient.change[contrast][0],
  advised: (patient) => patient.advised,
  mean: atRho("mean"),
  benefit: atRho("benefit"),
  harm: atRho("harm"),
};

function cellText(column, patient, contrast, brief) {
  const value = values[column](patient, contrast);
  switch (column) {
    case "id":
      return value;
    case "outcome":
      return patient.outcome ?? DASH;
    case "arm":
    case "contrast":
    case "advised":
      return data.arms[value] ?? (patient.new ? "new patient" : DASH);
    case "change":
      return brief ? effectText(value) : withInterval(...patient.change[contrast]);
    case "mean":
      return withInterval(...["mean", "lower", "upper"].map((name) => atRho(name)(patient, contrast)));
    case "benefit":
    case "harm":
      return chanceText(value);
    default:
      return amountText(value);
  }
}

// The template chooses a table's columns, by the kind of outcome.
function tableRow(table, patient, contrast) {
  const row = document.createElement("tr");
  const brief = table === "#list" && "mean" in patient;
  for (const { dataset, className } of all(`${table} [data-column]`)) {
    row.append(element("td", cellText(dataset.column, patient, contrast, brief), className));
  }
  return row;
}

// The table

const byName = new Intl.Collator("en", { numeric: true }).compare;

function compare(first, second) {
  const [a, b] = [first, second].map((patient) => values[view.sort](patient, view.contrast));
  if (a === null || b === null) return (a === null) - (b === null);
  return view.direction * (view.sort === "id" ? byName(a, b) : a - b);
}

function matchingPatients() {
  const query = one("#search").value.trim().toLowerCase();
  const group = one("#group").value;
  const inGroup = (patient) => group === "all" || group === (patient.new ? "new" : `${patient.arm}`);
  const found = data.patients.filter((p) => inGroup(p) && p.id.toLowerCase().includes(query));
  const exact = (patient) => patient.id.toLowerCase() === query;
  return found.sort((a, b) => exact(b) - exact(a) || (view.sort ? compare(a, b) : 0));
}

function listRow(patient) {
  const row = tableRow("#list", patient, view.contrast);
  row.firstChild.replaceChildren(element("button", patient.id));
  row.addEventListener("click", () => showDetail(patient));
  return row;
}

function showList() {
  const found = matchingPatients();
  const start = view.page * PAGE_ROWS;
  const end = Math.min(start + PAGE_ROWS, found.length);
  const [first, last, total] = [start + 1, end, found.length].map((n) => n.toLocaleString("en-US"));
  one("#list tbody").replaceChildren(...found.slice(start, end).map(listRow));
  one('[data-sort="expected"]').textContent = `On ${armText(data.contrasts[view.contrast])}`;
  one("#shown-contrast").textContent = contrastText();
  one("#status").textContent = end ? `${first} to ${last} of ${total}` : "No listed patient matches.";
  one("#previous").disabled = start === 0;
  one("#next").disabled = end === found.length;
}

function turnTo(page) {
  view.page = page;
  showList();
}

function sortBy(button) {
  view.direction = view.sort === button.dataset.sort ? -view.direction : 1;
  view.sort = button.dataset.sort;
  for (const heading of all("[aria-sort]")) heading.removeAttribute("aria-sort");
  button.parentNode.setAttribute("aria-sort", view.direction > 0 ? "ascending" : "descending");
  turnTo(0);
}

function setUpList() {
  one("#search").addEventListener("input", () => turnTo(0));
  one("#group").addEventListener("change", () => turnTo(0));
  one("#contrast").addEventListener("change", (event) => {
    view.contrast = Number(event.target.value);
    showList();
  });
  one("#previous").addEventListener("click", () => turnTo(view.page - 1));
  one("#next").addEventListener("click", () => turnTo(view.page + 1));
  for (const button of all("[data-sort]")) button.addEventListener("click", () => sortBy(button));
}

// One patient's detail

function story(patient) {
  const given = patient.arm < 0 ? "Has no arm" : `Was given ${armText(patient.arm)}`;
  const seen = patient.outcome === null ? "has no outcome" : `had the outcome ${patient.outcome}`;
  const past = patient.new ? "A new patient." : `${given}, and ${seen}.`;
  if (!("advised" in patient)) return past;
  return `${past} From baseline covariates alone, the model advises ${armText(patient.advised)}.`;
}

function roundTicks(low, high) {
  const power = 10 ** Math.max(Math.floor(Math.log10((high - low) / 4)), 0);
  const step = [1, 2, 5, 10].map((k) => k * power).find((size) => (high - low) / size <= 5);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  return Array.from({ length: last - first + 1 }, (_, k) => (first + k) * step);
}

function drawPatient(patient) {
  const [mean, lower, upper] = ["mean", "lower", "upper"].map((name) =>
    patient[name][view.contrast].slice(0, data.rhos.length),
  );
  const ticks = roundTicks(Math.min(0, ...lower, ...mean), Math.max(1, ...upper, ...mean));
  const share = (value, ends) => (value - ends[0]) / (ends.at(-1) - ends[0]);
  const y = (value) => SIDE * (1 - share(value, ticks));
  const points = (curve) => curve.map((v, k) => `${SIDE * share(data.rhos[k], data.rhos)} ${y(v)}`);
  const level = (value) => `M0 ${y(value)}H${SIDE}`;
  const paths = {
    grid: ticks.map(level).join(""),
    zero: level(0),
    band: `M${[...points(lower), ...points(upper).reverse()].join("L")}Z`,
    line: `M${points(mean).join("L")}`,
  };
  for (const [name, d] of Object.entries(paths)) one(`#detail-chart .${name}`).setAttribute("d", d);
  for (const old of all("#detail-chart .y")) old.remove();
  for (const tick of ticks) {
    const mark = element("span", effectText(tick), "y");
    mark.style.bottom = `${100 * share(tick, ticks)}%`;
    one("#detail-chart .plot").append(mark);
  }
  const widest = Math.max(...ticks.map((tick) => effectText(tick).length));
  one("#detail-contrast").textContent = `Over rho: ${contrastText()}`;
  one("#detail-chart").style.setProperty("--ticks", `${widest}ch`);
}

function showDetail(patient) {
  const effects = data.contrasts.map((_, contrast) => tableRow("#detail", patient, contrast));
  const covariates = data.covariates.map((name, position) => {
    const pair = document.createElement("div");
    pair.append(element("dt", name), element("dd", patient.covariates[position] ?? "missing"));
    return pair;
  });
  one("#detail-name").textContent = `Patient ${patient.id}`;
  one("#detail-story").textContent = story(patient);
  one("#detail-effects tbody").replaceChildren(...effects);
  one("#detail-covariates").replaceChildren(...covariates);
  if ("mean" in patient) drawPatient(patient);
  one("#detail").showModal();
}

// Paper cannot unfold a table.
addEventListener("beforeprint", () => {
  const folded = all("details:not([open], #patients)");
  for (const details of folded) details.open = true;
  addEventListener("afterprint", () => folded.forEach((d) => (d.open = false)), { once: true });
});

setUpSlider();
if (data.patients.length) setUpList();
showScenario(data.specified);
document.documentElement.classList.add("ready");
