// The server works out every number. This only chooses which of them show.
"use strict";

const byId = (id) => document.getElementById(id);
document.documentElement.classList.add("ready");

if (byId("results")) {
  const [own, ...swept] = document.querySelectorAll("[data-rho]");
  const slider = byId("rho");

  const show = (chosen) => {
    for (const state of [own, ...swept]) state.hidden = state !== chosen;
    byId("rho-name").value = chosen.dataset.rho;
    byId("own-rho").disabled = chosen === own;
  };
  slider.addEventListener("input", () => show(swept[Math.round(slider.value / slider.step)]));
  byId("own-rho").addEventListener("click", () => {
    slider.value = slider.defaultValue;
    show(own);
  });

  // Results must never be taken for those of other values than they came from.
  document.forms[0].addEventListener("input", () => {
    byId("results").classList.add("changed");
    byId("changed").hidden = false;
    byId("print").disabled = true;
  });

  // Many arms or covariates would run on to a second sheet, so the page shrinks to fit.
  const SHEET_HEIGHT = 920;
  addEventListener("beforeprint", () => {
    document.documentElement.classList.add("sheet");
    document.body.style.setProperty("--fit", Math.min(1, SHEET_HEIGHT / document.body.offsetHeight));
    document.documentElement.classList.remove("sheet");
  });
  byId("print").addEventListener("click", () => print());

  // On a narrow screen the results lie below the form.
  if (byId("shown").offsetTop > innerHeight / 2) byId("shown").scrollIntoView();
}
