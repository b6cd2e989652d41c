// The clips of one player, with the gain at which each is heard.

import { Clip } from "./clip.js";
import { formatDb } from "../dom.js";
import { matchingGain } from "./listening.js";
import { Picture } from "../drawing/picture.js";

const decoded = new WeakMap(); // a clip that Python has not sent again is not decoded again

export class Playlist {
  /** The first clip is the reference, to whose loudness the others are matched. */
  constructor(packedClips, matchLevels) {
    this.clips = packedClips.map((packed) => {
      if (!decoded.has(packed)) decoded.set(packed, new Clip(packed));
      return decoded.get(packed);
    });
    this.matchLevels = matchLevels;
    this.reference = this.clips.find((clip) => clip.power > 0);
    this.sampleRate = this.clips[0]?.sampleRate ?? 44100;
    this.frames = Math.max(1, ...this.clips.map((clip) => clip.frames));
    this.duration = this.frames / this.sampleRate;
    // One trim for all keeps the comparison fair where the loudest would pass full scale.
    this.peak = Math.max(0, ...this.clips.map((clip) => clip.peak * this.matching(clip)));
    this.trim = 1 / Math.max(1, this.peak);
  }

  find(name) {
    return this.clips.find((clip) => clip.name === name) ?? this.clips[0];
  }

  matching(clip) {
    // A mix is made of matched sounds already, here as on the audio thread.
    return this.matchLevels && !clip.mixed ? matchingGain(clip.power, this.reference?.power) : 1;
  }

  gain(clip) {
    return this.matching(clip) * this.trim;
  }

  picture(clip) {
    const key = `${this.gain(clip)} ${this.frames}`;
    if (clip.drawn?.key !== key) clip.drawn = { key, picture: Picture.of(clip, this.gain(clip), this.frames) };
    return clip.drawn.picture;
  }

  /** All that is done to a clip between Python and the speakers. */
  describe(clip) {
    const decibels = (gain) => formatDb(20 * Math.log10(gain));
    const matched = this.matchLevels && clip !== this.reference;
    let level = matched ? `${decibels(this.matching(clip))} to match ${this.reference?.name}` : "True level";
    if (clip.mixed) level = `Matched to ${this.reference?.name}, and mixed with it`;
    if (!clip.power) level = "Silent";
    const trim = this.trim < 0.99 && `all clips ${decibels(this.trim)}, so that none clips`;
    return [level, trim, "DC removed", clip.note].filter(Boolean).join(" · ");
  }
}
