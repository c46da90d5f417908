/** The control that tries other axis columns on the kept sinogram, and applies one. */
class AxisControl {
  /** @param {Link} link */
  constructor(link) {
    this.link = link;
    this.trying = false;
    /**
     * The loop's own.
     * @type {number | undefined}
     */
    this.column = undefined;
    element('axis-slider').oninput = () => this.try(field('axis-slider').valueAsNumber);
    element('axis').oninput = () => this.try(field('axis').valueAsNumber, false);
    element('axis').onchange = () => this.centreSlider(field('axis').valueAsNumber);
    element('axis-try').onclick = () => this.trying ? this.close() : this.try(field('axis').valueAsNumber);
    element('axis-apply').onclick = () => {
      if (field('axis').value === '') return;
      link.send({apply_axis: field('axis').valueAsNumber});
      this.close();
    };
  }

  /** @param {number} column */
  centreSlider(column) {
    const columns = shown.header?.source.columns ?? 0;
    const reach = Math.max(Math.round(columns / 30), 8);
    if (!Number.isFinite(column)) return;
    const middle = clamp(Math.round(column), 0, columns);
    Object.assign(field('axis-slider'), {min: Math.max(middle - reach, 0), max: Math.min(middle + reach, columns - 1)});
    field('axis-slider').value = String(column);
  }

  /** @param {number} column */
  try(column, fillIn = true) {
    if (!Number.isFinite(column)) return;
    if (fillIn) field('axis').value = String(column);
    this.trying = true;
    press(element('axis-try'), true);
    this.link.send({try_axis: column});
  }

  close() {
    this.trying = false;
    press(element('axis-try'), false);
    shown.rasters.delete('trial');
    shown.viewports[0].draw();
  }

  /** @param {Header} header */
  show({health, axis_error: error}) {
    if (!this.trying) shown.rasters.delete('trial');
    if (!health) return;
    if (health.axis_column !== this.column) {
      this.column = health.axis_column;
      field('axis').value = String(this.column);
      this.centreSlider(this.column);
    }
    write(element('axis-now'), `column ${this.column}`);
    const next = health.next_axis_column;
    write(
        element('axis-note'),
        error || health.change_error || (next === null ? '' : `Column ${next} applies from the next scan on.`));
  }
}
