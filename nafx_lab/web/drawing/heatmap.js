// The map as a heatmap: a grid of measured values, and a point that moves freely across it.

import { Scale, drawAxes, drawColourBar, extent } from "./axes.js";
import { css, viridis } from "./colours.js";
import { clamp, formatNumber } from "../dom.js";

export class Heatmap {
  trait = "point";

  /** `data.dims` says which entries of the point lie along x and y; a strip has only x. */
  constructor(data) {
    this.data = data;
    this.axes = [data.x, data.y].slice(0, data.dims.length);
  }

  draw(pen, width, height, theme, point) {
    const { x, y, values, x_label, y_label, label } = this.data;
    const [halfX, halfY] = [x, y].map((axis) => (axis.length > 1 ? (axis[1] - axis[0]) / 2 : 0.5));
    this.x = new Scale(x[0], x.at(-1), 56, width - 86);
    this.y = new Scale(y[0], y.at(-1), height - 40, 10);
    const edge = (scale, value) => Math.round(scale.pixel(clamp(value, scale.low, scale.high)));
    const shade = new Scale(...extent(values.flat()), 0, 1);
    x.forEach((centreX, i) => {
      const [left, right] = [-halfX, halfX].map((half) => edge(this.x, centreX + half));
      y.forEach((centreY, j) => {
        const [top, bottom] = [halfY, -halfY].map((half) => edge(this.y, centreY + half));
        const value = values[i][j];
        pen.fillStyle = value === null ? theme.grid : css(viridis(shade.pixel(value)));
        pen.fillRect(left, top, right - left, bottom - top);
        if (value !== null || this.data.pending) return;
        pen.strokeStyle = theme.muted; // a gap is hatched, so that it is never taken for a value
        pen.beginPath();
        pen.moveTo(left, bottom);
        pen.lineTo(right, top);
        pen.stroke();
      });
    });
    if (this.axes.length < 2) this.y.ticks = () => [];
    drawAxes(pen, theme, this.x, this.y, x_label, y_label, false);
    if (values.flat().some((value) => value !== null)) {
      drawColourBar(pen, theme, viridis, new Scale(shade.low, shade.high, height - 40, 10), width - 70, label);
    }
    const [atX, atY = y[0]] = this.coordinates(point);
    for (const [colour, lineWidth] of [["#000", 4.5], ["#fff", 2]]) {
      Object.assign(pen, { strokeStyle: colour, lineWidth });
      pen.beginPath();
      pen.arc(this.x.pixel(atX), this.y.pixel(atY), 7, 0, 2 * Math.PI);
      pen.stroke();
    }
  }

  coordinates(point) {
    return this.data.dims.map((dim) => point[dim] ?? 0);
  }

  moved(point, coordinates) {
    const next = [...point];
    this.axes.forEach((axis, n) => {
      next[this.data.dims[n]] = Number(clamp(coordinates[n], axis[0], axis.at(-1)).toFixed(4));
    });
    return next;
  }

  pick(point, pixelX, pixelY) {
    return this.moved(point, [this.x.value(pixelX), this.y.value(pixelY)]);
  }

  /** The indices of the cell under the point. */
  cell(point) {
    return this.coordinates(point).map((value, n) => {
      const axis = this.axes[n];
      const index = Math.round(((value - axis[0]) / (axis.at(-1) - axis[0])) * (axis.length - 1));
      return clamp(index || 0, 0, axis.length - 1);
    });
  }

  step(point, right, up) {
    const next = this.cell(point).map((index, n) => {
      const axis = this.axes[n];
      return axis[clamp(index + [right, up][n], 0, axis.length - 1)];
    });
    return this.moved(point, next);
  }

  /** Between the grid's points, the value is Python's `exact` one, or is said to be a neighbour's. */
  describe(point, exact) {
    const { values, x_label, y_label, label, pending } = this.data;
    const [cell, coordinates] = [this.cell(point), this.coordinates(point)];
    const place = coordinates.map((value, n) => `${[x_label, y_label][n]} = ${formatNumber(value)}`);
    const isExact = String(exact?.point) === String(point);
    const value = isExact ? exact.value : values[cell[0]][cell[1] ?? 0];
    const onGrid = this.axes.every((axis, n) => Math.abs(axis[cell[n]] - coordinates[n]) < 1e-3 * (axis[1] - axis[0]));
    const missing = pending && !isExact ? "not measured yet" : "cannot be measured here";
    const where = isExact || (onGrid && !pending) || value === null ? "" : " at the nearest measured point";
    return `${place.join(", ")} · ${label}: ${value === null ? missing : formatNumber(value)}${where}`;
  }
}
