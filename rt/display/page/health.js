/**
 * Each counter's name, what it counts, and whether it means that slices lack data.
 * @type {Record<string, [string, string, boolean]>}
 */
const LOSSES = {
  views_missing: ['Missing', 'Views that are in no slice, for whatever cause', true],
  views_incomplete: ['Incomplete', 'Views of which some rows never came', true],
  views_dropped: ['Dropped', 'Views that found the frame buffer full', true],
  views_without_flat: ['No flat', 'Views that came before any flat', true],
  views_without_beam: ['No beam', 'Views that were dark all over', true],
  views_saturated: ['Saturated', 'Views in which the detector reached its top count', false],
  views_off_course: ['Off course', 'Views from where the table cannot have been', true],
  views_off_angle: ['Off angle', 'Views whose angle stood still or was out of order', true],
  views_stray: ['Stray', 'Views that were unlike those on both sides', true],
  views_without_pose: ['No pose', 'Views whose pose was not finite, was degenerate or did not come', true],
  views_off_orbit: ['Off orbit', 'Views whose pose was farther from the orbit than planned for', true],
  views_shadowed: ['Shadowed', 'Views with an object in the air columns', false],
  messages_rejected: ['Rejected', 'Malformed or stray messages', false],
  messages_late: ['Late', 'Messages whose view had been given up', false],
  messages_duplicate: ['Repeated', 'Messages that came twice', false],
  references_incomplete: ['Darks, flats', 'Darks and flats that lacked rows', false],
};

/** The header, the alerts and the figures of the loop's health. */
class HealthPanel {
  static RATE_MS = 3000;
  static ALARM_MS = 60000;

  constructor() {
    /** @type {{time: number, views: number}[]} */
    this.counts = [];
    this.scansBegun = 0;
    this.movedAt = 0;
    this.acknowledged = 0;
    this.alarm = {text: '', since: 0};
    for (const [id, [name, title]] of Object.entries(LOSSES)) {
      const entry = Object.assign(document.createElement('div'), {title});
      entry.append(
          Object.assign(document.createElement('dt'), {textContent: name}),
          Object.assign(document.createElement('dd'), {id}));
      element('losses').append(entry);
    }
    element('acknowledge').onclick = () => {
      this.acknowledged = shown.header?.faults ?? 0;
      element('fault').hidden = true;
    };
  }

  /** @param {Date} since */
  showLoss(since) {
    const token = location.search.includes('token') ? ' If it has been restarted, its token may have changed.' : '';
    announce(
        element('lost'),
        `NO CONNECTION. Nothing here is newer than ${since.toLocaleTimeString()}. Trying again.${token}`);
    document.body.classList.add('offline');
    document.title = 'NO CONNECTION - tomoloop';
    this.showState('offline');
  }

  /** @param {string} state */
  showState(state) {
    write(element('state'), state);
    element('state').className = `live ${state}`;
  }

  /** @param {Header} header @param {boolean} first Of a connection. */
  show(header, first) {
    const {source, health, fault, faults} = header;
    if (first) Object.assign(this, {acknowledged: 0, counts: []});
    announce(element('lost'), '');
    document.body.classList.remove('offline');
    write(element('name'), source.name);
    const coarse = source.bin > 1 || source.slice_step > 1 ?
        [`Shown with ${source.bin} x ${source.bin} voxels as one, and 1 slice in ${
            source.slice_step}. See display.history_mib.`] :
        [];
    write(element('notes'), [...source.warnings, ...coarse].join('\n'));

    const unseen = faults - this.acknowledged;
    element('fault').hidden = unseen <= 0;
    if (fault) {
      const others =
          unseen > 1 ? ` ${counted(unseen - 1, source.belt ? 'object' : 'scan')} before it had faults too.` : '';
      const judged = fault.verdict === 'bad' ? 'must not be used.' :
          fault.complete                     ? 'is suspect.' :
          fault.object                       ? 'is incomplete.' :
                                               'ended incomplete.';
      const what = fault.error ? `failed. ${fault.error}` : judged;
      write(
          element('fault-text'),
          `${fault.object ? `Object ${fault.object}` : `Scan ${fault.scan}`} ${what}${others} ${
              fault.warnings.join(' ')}`);
    }
    if (health) this.showHealth(health, source.belt);
    const lacking = !element('missing').hidden || (unseen > 0 && !fault?.complete);
    const alarm = lacking ? 'DATA MISSING - ' : unseen > 0 ? 'FAULT - ' : '';
    const title = `${alarm}${source.name ? `${source.name} - ` : ''}tomoloop`;
    if (document.title !== title) document.title = title;
  }

  /**
   * Over the last few seconds.
   * @param {Health} health
   */
  viewsPerSecond(health) {
    const now = {time: performance.now(), views: health.views_received};
    if (health.scans_begun !== this.scansBegun) this.counts = [];
    this.scansBegun = health.scans_begun;
    if (now.views !== this.counts.at(-1)?.views || health.ring_fill > 0.9) this.movedAt = now.time;
    this.counts.push(now);
    while (this.counts[1]?.time < now.time - HealthPanel.RATE_MS) this.counts.shift();
    return 1000 * (now.views - this.counts[0].views) / (now.time - this.counts[0].time) || 0;
  }

  /** @param {string} id @param {string} text @param {string} alert */
  showFigure(id, text, alert = '') {
    write(element(id), text);
    /** @type {HTMLElement} */ (element(id).parentElement).className = alert;
  }

  /** @param {Health} health @param {boolean} belt Each object has its own verdict, and an alarm passes. */
  showHealth(health, belt) {
    const {state, views_expected: expected, views_missing: missing, latency_s: latency} = health;
    const rate = this.viewsPerSecond(health);
    const begun = health.scans_begun > 0;
    this.showState(state);
    write(element('scan'), begun ? `Scan ${health.scan}` : 'Waiting for a scan');
    element('progress').setAttribute('value', String(expected > 0 ? health.views_taken / expected : 0));
    const views = `${health.views_received}${expected > 0 ? ` of ${expected}` : ''} views`;
    write(
        element('progress-text'),
        !begun               ? '' :
            state === 'idle' ? views :
                               `${views}, ${counted(health.slices, 'final slice')}`);
    write(element('backend'), health.backend);
    this.showFigure('rate', state === 'scanning' ? rate.toFixed(0) : '-');
    this.showFigure(
        'latency',
        latency === 0   ? '-' :
            latency < 1 ? `${(1000 * latency).toFixed(0)} ms` :
                          `${latency.toFixed(1)} s`);
    this.showFigure('buffer', `${(100 * health.ring_fill).toFixed(0)}%`, health.ring_fill > 0.9 ? 'caution' : '');
    this.showFigure('drift', Number(health.drift).toFixed(3));
    for (const id of ['bad_pixels', 'hits']) this.showFigure(id, String(health[id]));
    for (const [id, [, , grave]] of Object.entries(LOSSES))
      this.showFigure(id, String(health[id]), health[id] === 0 ? '' : grave ? 'alarm' : 'caution');

    announce(
        element('missing'),
        missing > 0 && state !== 'idle' && !belt ?
            `DATA MISSING. Scan ${health.scan} lacks ${counted(missing, 'view')} so far.` :
            '');
    if (health.alarm !== this.alarm.text) this.alarm = {text: health.alarm, since: performance.now()};
    const cautions =
        health.alarm && !(belt && performance.now() > this.alarm.since + HealthPanel.ALARM_MS) ? [health.alarm] : [];
    const silence = (performance.now() - this.movedAt) / 1000;
    if (state === 'scanning' && silence > 5) cautions.push(`No view has come for ${silence.toFixed(0)} s.`);
    const rejected = state === 'scanning' ? health.messages_rejected : health.rejected_since;
    if (rejected > 0)
      cautions.push(`Skipped ${counted(rejected, 'message')}, the last because ${health.last_rejection}.`);
    announce(element('caution'), cautions.join(' '));
  }
}
