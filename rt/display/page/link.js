/** The WebSocket. It asks for the next frame only when the last is on the screen, and reconnects by itself. */
class Link {
  static STALLED_MS = 3000;
  static DEAD_MS = 20000;

  /**
   * @param {(header: Header, floats: Float32Array, first: boolean) => void} onFrame
   * @param {(since: Date) => void} onLoss
   */
  constructor(onFrame, onLoss) {
    this.onFrame = onFrame;
    this.onLoss = onLoss;
    /** @type {Wish} */
    this.wish = {};
    this.heardAt = new Date();
    /** @type {number | undefined} */
    this.askedAt = undefined;
    this.socket = this.open();
    setInterval(() => this.watch(), 500);
  }

  open() {
    const address = new URL(`live${location.search}`, location.href);
    address.protocol = location.protocol.replace('http', 'ws');
    const socket = new WebSocket(address);
    let first = true;
    socket.binaryType = 'arraybuffer';
    this.askedAt = performance.now();
    socket.onopen = () => {
      this.wish = {...this.wish, scan: undefined, slice: undefined};  // a new server counts its scans anew
      this.ask();
    };
    socket.onmessage = ({data}) => {
      const length = new DataView(data).getUint32(data.byteLength - 4, true);
      const start = data.byteLength - 4 - length;
      this.askedAt = undefined;
      this.heardAt = new Date();
      requestAnimationFrame(() => this.ask());
      this.onFrame(
          JSON.parse(new TextDecoder().decode(new Uint8Array(data, start, length))),
          new Float32Array(data, 0, start / 4), first);
      first = false;
    };
    socket.onclose = () => this.reopen();
    return socket;
  }

  reopen() {
    this.socket.onclose = this.socket.onmessage = null;
    this.socket.close();
    this.askedAt = undefined;
    this.onLoss(this.heardAt);
    setTimeout(() => this.socket = this.open(), 700);
  }

  watch() {
    const waited = performance.now() - (this.askedAt ?? Infinity);
    if (waited > Link.DEAD_MS) {
      this.reopen();
    } else if (waited > Link.STALLED_MS) {
      this.onLoss(this.heardAt);
    }
  }

  ask() {
    if (this.send({ready: true})) this.askedAt = performance.now();
  }

  /** @param {Wish} change */
  steer(change) {
    Object.assign(this.wish, change);
    this.send({});
  }

  /**
   * Every message repeats the wish.
   * @param {object} extra
   */
  send(extra) {
    const isOpen = this.socket.readyState === WebSocket.OPEN;
    if (isOpen) this.socket.send(JSON.stringify({...this.wish, ...extra}));
    return isOpen;
  }
}
