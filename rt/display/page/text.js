// Elements, and numbers as text. Whatever comes from the server goes into the page as text, never as markup.

/** @param {string} id */
function element(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} id */
function field(id) {
  return /** @type {HTMLInputElement} */ (element(id));
}

/** @param {HTMLElement} target @param {string} text */
function write(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/**
 * Hides the element if there is nothing to say.
 * @param {HTMLElement} target
 * @param {string} text
 */
function announce(target, text) {
  write(target, text);
  target.hidden = text === '';
}

/** @param {HTMLElement} button @param {boolean} on */
function press(button, on) {
  button.setAttribute('aria-pressed', String(on));
}

/** @param {number} value @param {number} low @param {number} high */
function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

/** @param {number} value */
function rounded(value) {
  return String(Math.abs(value) >= 1000 ? Math.round(value) : Number(value.toPrecision(4)));
}

/**
 * With the digits that a voxel's size calls for.
 * @param {number} length
 */
function lengthText(length) {
  const digits = clamp(Math.ceil(0.5 - Math.log10(shown.header?.source.voxel ?? 1)), 1, 8);
  return (Number(length.toFixed(digits)) || 0).toFixed(digits);
}

/** @param {number} value */
function valueText(value) {
  const units = shown.header?.source.units ?? '';
  if (Number.isNaN(value)) return 'no value';
  return units === 'HU' ? `${Math.round(value) || 0} HU` : `${rounded(value)} ${units.replace('1/', '/')}`.trim();
}

/** @param {number} count @param {string} noun */
function counted(count, noun) {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/**
 * Gives a canvas the screen's resolution, and a context in CSS pixels.
 * @param {HTMLCanvasElement} canvas
 */
function prepare(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map(n => Math.round(n * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, {width, height});
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext('2d'));
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.fillStyle = '#000';
  context.fillRect(0, 0, canvas.clientWidth, canvas.clientHeight);
  return context;
}
