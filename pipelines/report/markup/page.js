"use strict";
const XLINK = "http://www.w3.org/1999/xlink";
const DOTS_PER_POINT = 600 / 72;

function connectSlider(figure, slider) {
  const tracks = JSON.parse(figure.querySelector("script").textContent);
  const play = figure.querySelector(".play");
  let timer = null;

  function show() {
    for (const element of figure.querySelectorAll("[data-track]")) {
      const value = tracks[element.dataset.track][slider.valueAsNumber];
      if (element.tagName === "text") element.textContent = value;
      else if (element.tagName === "path") element.setAttribute("d", value);
      else element.setAttributeNS(XLINK, "xlink:href", value);
    }
  }
  function stop() {
    clearInterval(timer);
    timer = null;
    play.textContent = "Play";
  }
  function advance() {
    slider.value = (slider.valueAsNumber + 1) % (Number(slider.max) + 1);
    show();
    if (slider.value === slider.max) stop();
  }
  slider.addEventListener("input", () => { stop(); show(); });
  play.addEventListener("click", () => {
    if (timer !== null) return stop();
    play.textContent = "Pause";
    timer = setInterval(advance, 150);
  });
}

async function asPng(url, width, height) {
  const image = new Image();
  image.src = url;
  await image.decode();
  const canvas = document.createElement("canvas");
  canvas.width = width ?? image.naturalWidth;
  canvas.height = height ?? image.naturalHeight;
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return canvas.toDataURL("image/png");
}

async function save(svg, format, name) {
  const copy = svg.cloneNode(true);
  for (const image of copy.querySelectorAll("image")) {
    const url = image.getAttributeNS(XLINK, "href");
    // Drawing programs do not read WebP inside SVG.
    if (url.startsWith("data:image/webp")) image.setAttributeNS(XLINK, "xlink:href", await asPng(url));
  }
  const text = new XMLSerializer().serializeToString(copy);
  const drawing = "data:image/svg+xml;charset=utf-8," + encodeURIComponent(text);
  const { width, height } = svg.viewBox.baseVal;
  const link = document.createElement("a");
  link.download = `${name}.${format}`;
  link.href = format === "svg" ? drawing : await asPng(drawing, width * DOTS_PER_POINT, height * DOTS_PER_POINT);
  link.click();
}

document.querySelectorAll("figure").forEach((figure, index) => {
  const slider = figure.querySelector("input");
  if (slider) connectSlider(figure, slider);
  for (const button of figure.querySelectorAll("[data-save]")) {
    button.addEventListener("click", () => save(figure.querySelector("svg"), button.dataset.save, `figure-${index + 1}`));
  }
});
