// A clip as Python packs it (formats/page/browser.py), made ready to play and to draw.

import { DcBlocker, loudnessPower } from "./listening.js";

export class Clip {
  constructor({ name, sample_rate, channels, offsets, step, data, note, mixed }) {
    Object.assign(this, { name, note, mixed, sampleRate: sample_rate, peak: 0 });
    const integers = new Int16Array(data.buffer.slice(data.byteOffset, data.byteOffset + data.byteLength));
    this.frames = integers.length / channels;
    /** The samples as they are, which is what an effect must be given. */
    this.raw = offsets.map((offset, c) => {
      const samples = new Float32Array(this.frames);
      for (let n = 0; n < this.frames; n++) samples[n] = integers[c * this.frames + n] * step + offset;
      return samples;
    });
    /** The samples without DC, which is what the ears are given. */
    this.channels = this.raw.map((raw) => {
      const samples = new Float32Array(this.frames);
      const blocker = new DcBlocker(sample_rate);
      const opening = raw.subarray(0, sample_rate / 20);
      blocker.restAt(opening.reduce((sum, value) => sum + value, 0) / opening.length);
      blocker.run(raw, samples);
      for (let n = 0; n < this.frames; n++) this.peak = Math.max(this.peak, Math.abs(samples[n]));
      return samples;
    });
    this.power = loudnessPower(this.channels, sample_rate);
    this.buffers = {};
  }

  /** The "raw" or the "channels" samples, padded to the length of the loop that all clips share. */
  buffer(kind, frames) {
    if (this.buffers[kind]?.length === frames) return this.buffers[kind];
    const buffer = new AudioBuffer({ length: frames, sampleRate: this.sampleRate, numberOfChannels: this.raw.length });
    const fade = Math.min(Math.round(0.005 * this.sampleRate), this.frames >> 2); // no click at the end
    this[kind].forEach((samples, c) => {
      const padded = buffer.getChannelData(c);
      padded.set(samples);
      for (let n = 0; n < fade; n++) padded[this.frames - 1 - n] *= n / fade;
    });
    return (this.buffers[kind] = buffer);
  }
}
