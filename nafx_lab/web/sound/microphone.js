// The microphone or audio interface, with the browser's voice processing off.

import { Bridge } from "./bridge.js";
import { element } from "../dom.js";

const CAUSES = {
  NotAllowedError: "The browser did not allow the microphone. Allow it for this page, then try again",
  NotFoundError: "The browser finds no microphone or audio interface. Plug one in, then try again",
  NotReadableError: "Another program is holding the input. Close it, then try again",
  OverconstrainedError: "That input has gone. Plug it in or choose another, then try again",
};

export class Microphone {
  /** `reopen()` is called when the user chooses another input. */
  constructor(reopen) {
    this.devices = element("select.nafx-field", { "aria-label": "Input device", onchange: reopen });
    this.channels = element("select.nafx-field", { "aria-label": "Input channel", onchange: reopen });
    this.channels.append(new Option("Input 1", 0), new Option("Input 2", 1));
    this.devices.hidden = this.channels.hidden = true;
    this.latency = 0;
  }

  /** Feed `destination` from the chosen input. False if it was closed while the user was asked. */
  async open(destination) {
    this.close();
    const request = (this.request = {});
    if (!navigator.mediaDevices) throw new Error("A microphone needs a page served by https or from localhost.");
    const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false, latency: 0, channelCount: 2 };
    if (this.devices.value) audio.deviceId = { exact: this.devices.value };
    if (navigator.audioSession) navigator.audioSession.type = "play-and-record"; // "playback" allows no input
    try {
      const stream = await navigator.mediaDevices.getUserMedia({ audio });
      if (this.request !== request) {
        stream.getTracks().forEach((track) => track.stop());
        return false;
      }
      this.stream = stream;
      const { channelCount = 2, latency = 0, deviceId } = stream.getAudioTracks()[0].getSettings();
      this.latency = latency;
      this.channels.hidden = channelCount < 2;
      const { context } = destination;
      const source = await this.sourceIn(context, stream);
      if (this.request !== request) return false;
      this.source = source;
      const channel = this.channels.hidden ? 0 : Number(this.channels.value);
      this.source.connect(new ChannelSplitterNode(context)).connect(destination, channel);
      await listDevices(this.devices, "audioinput", deviceId);
      return this.request === request;
    } catch (error) {
      if (this.request !== request) return false;
      this.close();
      this.devices.value = "";
      throw new Error(`${CAUSES[error.name] ?? `The input did not open (${error.message}). Try again`}, or upload a recording.`);
    }
  }

  async sourceIn(context, mediaStream) {
    try {
      return new MediaStreamAudioSourceNode(context, { mediaStream });
    } catch (error) {
      if (error.name !== "NotSupportedError") throw error;
      this.bridge = new Bridge();
      this.latency += this.bridge.latency;
      return this.bridge.open(context, mediaStream);
    }
  }

  close() {
    if (this.request && navigator.audioSession) navigator.audioSession.type = "playback";
    this.bridge?.close();
    this.stream?.getTracks().forEach((track) => track.stop());
    this.source?.disconnect();
    this.request = this.stream = this.source = this.bridge = null;
  }
}

/** Devices have names only once the user has allowed the microphone. */
export async function listDevices(select, kind, chosen) {
  const devices = (await navigator.mediaDevices.enumerateDevices()).filter((device) => device.kind === kind);
  select.replaceChildren(...devices.map((device, n) => new Option(device.label || `Device ${n + 1}`, device.deviceId)));
  if (chosen) select.value = chosen;
  select.hidden = !devices.length;
}
