// Level matching for a sound that is not known in advance. Runs on the audio thread.

import { KWeighting, MAX_BOOST } from "./listening.js";

const MEMORY_S = 8; // long, so that the matching does not undo an effect's own dynamics
const FRESH_MEMORY_S = 0.1; // what is kept of the past when the effect changes
const SILENT = 1e-7; // a power of −70 dBFS
const QUIET_PLAYING = 1e-3;
const HEADROOM = 4; // the wet may briefly have this many times the power of the loudest dry

export class Matcher {
  constructor(sampleRate, blockFrames) {
    this.blockS = blockFrames / sampleRate;
    this.weightings = [0, 1, 2, 3].map(() => new KWeighting(sampleRate));
    this.drySum = this.wetSum = this.heardS = 0;
    this.dryNow = this.wetNow = this.loudestDry = 0;
    this.known = 0; // the exact gain, while Python's render of the whole loop is up to date
    this.gain = 1;
  }

  /** The effect has changed, so follow what comes next quickly. */
  forget() {
    const kept = Math.min(1, FRESH_MEMORY_S / this.heardS);
    this.drySum *= kept;
    this.wetSum *= kept;
    this.heardS *= kept;
  }

  /** Update `gain` from a block of each, as [left, right], before that block is played. */
  hear(dry, wet) {
    const { weightings, blockS } = this;
    const dryPower = (weightings[0].power(dry[0]) + weightings[1].power(dry[1])) / 2;
    const wetPower = (weightings[2].power(wet[0]) + weightings[3].power(wet[1])) / 2;
    const quick = blockS / 0.03;
    this.dryNow += quick * (dryPower - this.dryNow);
    this.wetNow += quick * (wetPower - this.wetNow);
    this.loudestDry = Math.max(this.dryNow, QUIET_PLAYING, this.loudestDry * (1 - blockS / MEMORY_S));
    if (this.dryNow > SILENT) {
      const kept = 1 - blockS / MEMORY_S;
      this.drySum = kept * this.drySum + dryPower;
      this.wetSum = kept * this.wetSum + wetPower;
      this.heardS = kept * this.heardS + blockS;
    }
    const estimate = this.wetSum > 0 ? Math.min(MAX_BOOST, Math.sqrt(this.drySum / this.wetSum)) : 1;
    const target = this.known || estimate;
    this.gain *= (target / this.gain) ** (this.heardS < FRESH_MEMORY_S ? 1 : quick);
    if (this.known) {
      if (this.wetSum > 0) this.wetSum = this.drySum / this.known ** 2; // where to go on from
    } else if (this.wetNow > 0) {
      // A sudden roar, or an effect that howls with no input, is turned down within this block.
      this.gain = Math.min(this.gain, Math.sqrt((HEADROOM * this.loudestDry) / this.wetNow));
    }
  }
}
