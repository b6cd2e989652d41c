// Recording without loss, and sending the result to Python (widgets/parts/recording.py).

import { addWorklet } from "./deck.js";
import source from "./recorder_worklet.js?text";
import { sendFile } from "../transfer.js";

export class Recorder {
  /** Record each of `tracks`, given as [node, channel], for `seconds` at most, from `leadS` on. */
  static async start(context, tracks, seconds, leadS = 0.05) {
    await addWorklet(context, source);
    return new Recorder(context, tracks, seconds, leadS);
  }

  constructor(context, tracks, seconds, leadS) {
    const count = tracks.length;
    this.sampleRate = context.sampleRate;
    const options = { numberOfOutputs: 0, channelCount: count, channelCountMode: "explicit", channelInterpretation: "discrete" };
    this.node = new AudioWorkletNode(context, "nafx-recorder", options);
    const merger = new ChannelMergerNode(context, { numberOfInputs: count });
    tracks.forEach(([node, channel], track) => node.connect(new ChannelSplitterNode(context)).connect(merger, channel, track));
    merger.connect(this.node);
    const arrays = tracks.map(() => new Float32Array(Math.ceil(seconds * this.sampleRate)));
    /** The frame of the context's clock at which the recording begins. */
    this.startFrame = 128 * Math.ceil(((context.currentTime + leadS) * this.sampleRate) / 128);
    this.node.port.postMessage({ tracks: arrays, startFrame: this.startFrame }, arrays.map((array) => array.buffer));
    /** Resolves to the tracks, once stopped or full. */
    this.finished = new Promise((resolve) => {
      this.node.port.onmessage = ({ data }) => resolve(data.tracks.map((track) => track.subarray(0, data.frames)));
    });
  }

  get seconds() {
    return Math.max(0, this.node.context.currentTime - this.startFrame / this.sampleRate);
  }

  stop() {
    this.node.port.postMessage({});
  }

  send(model, tracks, progress) {
    const details = { name: "recording", sample_rate: this.sampleRate, channels: tracks.length };
    return sendFile(model, new Blob(tracks), details, progress);
  }
}
