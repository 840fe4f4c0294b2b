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
const effectText = (units) => decimal.format(units / 10 ** data.decimals);
const chanceText = (percent) => ({ 0: "<1%", 100: ">99%" })[percent] ?? `${percent}%`;
const armText = (arm) => `arm ${data.quotedArms[arm]}`;
const contrastText = () =>
  `${armText(data.contrasts[view.contrast])} minus ${armText(data.control)}`;
const current = (values) => values[view.contrast][view.scenario];

function effectTexts(patient, contrast) {
  const [mean, lower, upper, chance] = ["mean", "lower", "upper", "chance"].map(
    (name) => patient[name][contrast][view.scenario],
  );
  return [effectText(mean), `${effectText(lower)} to ${effectText(upper)}`, chanceText(chance)];
}

function tipText(patient) {
  if (patient.fixed) return "cannot change";
  return patient.tip === null ? "holds" : `changes at ${patient.tip.toFixed(2)}`;
}

// The table

const byName = new Intl.Collator("en", { numeric: true }).compare;
const sortKeys = {
  id: (patient) => patient.id,
  arm: (patient) => (patient.arm < 0 ? null : patient.arm),
  outcome: (patient) => patient.value,
  mean: (patient) => current(patient.mean),
  lower: (patient) => current(patient.lower),
  chance: (patient) => current(patient.chance),
  choice: (patient) => patient.choice[view.scenario],
  tip: (patient) => patient.tip,
};

function compare(first, second) {
  const [a, b] = [first, second].map(sortKeys[view.sort]);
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
  const row = document.createElement("tr");
  const name = element("td", "", "words");
  name.append(element("button", patient.id));
  row.append(
    name,
    element("td", data.arms[patient.arm] ?? (patient.new ? "new patient" : DASH), "words"),
    element("td", patient.outcome ?? DASH),
    ...effectTexts(patient, view.contrast).map((text) => element("td", text)),
    element("td", data.arms[patient.choice[view.scenario]], "words"),
    element("td", tipText(patient), "words"),
  );
  row.addEventListener("click", () => showDetail(patient));
  return row;
}

function showList() {
  const found = matchingPatients();
  const start = view.page * PAGE_ROWS;
  const end = Math.min(start + PAGE_ROWS, found.length);
  const [first, last, total] = [start + 1, end, found.length].map((n) => n.toLocaleString("en-US"));
  one("#list tbody").replaceChildren(...found.slice(start, end).map(listRow));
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
  const best = armText(patient.choice[view.scenario]);
  const given = patient.arm < 0 ? "Has no arm" : `Was given ${armText(patient.arm)}`;
  const sentences = patient.seen
    ? [`${given}, with the outcome ${patient.outcome}.`, `In hindsight the best arm is ${best}.`]
    : [
        patient.new ? "A new patient." : `${given}${patient.arm < 0 ? "" : ", but has no outcome"}.`,
        `On covariates alone the best arm is ${best}.`,
      ];
  const start = data.specified < data.rhos.length ? data.specified : 0;
  const atStart = `The choice at rho ${data.rhos[start]}, ${armText(patient.choice[start])},`;
  if (patient.fixed) {
    sentences.push("That choice cannot depend on rho.");
  } else if (patient.tip === null) {
    sentences.push(`${atStart} holds from rho ${data.rhos[0]} to ${data.rhos.at(-1)}.`);
  } else {
    sentences.push(`${atStart} gives way to another at rho ${patient.tip.toFixed(2)}.`);
  }
  return sentences.join(" ");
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
  const points = (values) => values.map((v, k) => `${SIDE * share(data.rhos[k], data.rhos)} ${y(v)}`);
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
  one("#detail-chart").style.setProperty("--ticks", `${widest}ch`);
}

function showDetail(patient) {
  const effects = data.contrasts.map((arm, contrast) => {
    const row = document.createElement("tr");
    const cells = effectTexts(patient, contrast).map((text) => element("td", text));
    row.append(element("th", data.arms[arm], "words"), ...cells);
    return row;
  });
  const covariates = data.covariates.map((name, place) => {
    const pair = document.createElement("div");
    pair.append(element("dt", name), element("dd", patient.covariates[place] ?? "missing"));
    return pair;
  });
  one("#detail-name").textContent = `Patient ${patient.id}`;
  one("#detail-story").textContent = story(patient);
  one("#detail-contrast").textContent = `Over rho: ${contrastText()}`;
  one("#detail-effects tbody").replaceChildren(...effects);
  one("#detail-covariates").replaceChildren(...covariates);
  drawPatient(patient);
  one("#detail").showModal();
}

// Paper cannot unfold a table.
addEventListener("beforeprint", () => {
  const folded = all("details:not([open])");
  for (const details of folded) details.open = true;
  addEventListener("afterprint", () => folded.forEach((d) => (d.open = false)), { once: true });
});

setUpSlider();
if (data.patients.length) setUpList();
showScenario(data.specified);
document.documentElement.classList.add("ready");
