// Three slices through the chosen voxel. Places number the voxels, with axes that run right, front and up.

const CLOSE_VIEW = 50; // mm

class VolumeScene {
  // The axes that run right and up in each slice, and what lies on its left and right.
  static SLICES = [[0, 2, "L", "R"], [0, 1, "L", "R"], [1, 2, "back", "front"]];
  background = 0;
  moving = "Drag to move.";

  static async open(packed) {
    return Object.assign(new VolumeScene(), await withArrays(packed, "location", "grey"), { family: `volume ${packed.toWorld} ${packed.shape}` });
  }

  // The same scene, sliced through a place.
  through(place) {
    return Object.assign(Object.create(this), { cursor: this.voxelOf(place) });
  }

  // The same, enlarged. It stays centred on the midline, so that both sides of a structure show.
  around(place) {
    const [, y, z] = this.voxelOf(place), midline = -this.toWorld[0][3] / this.toWorld[0][0], apart = Math.abs(this.voxelOf(place)[0] - midline);
    const inside = midline > 0 && midline < this.shape[0];
    const width = inside ? Math.max(CLOSE_VIEW, 2 * apart * this.zooms[0] + CLOSE_VIEW / 2) : CLOSE_VIEW;
    return Object.assign(this.through(place), { middle: [inside ? midline : this.voxelOf(place)[0], y, z], extent: [width, CLOSE_VIEW, CLOSE_VIEW] });
  }

  voxelOf(place) {
    const [nx, ny] = this.shape;
    return [place % nx, Math.floor(place / nx) % ny, Math.floor(place / nx / ny)];
  }

  placeOf(voxel) {
    const [x, y, z] = voxel.map((index, axis) => Math.min(this.shape[axis] - 1, Math.max(0, index)));
    return x + this.shape[0] * (y + this.shape[1] * z);
  }

  transformed(matrix, voxel) {
    return matrix.map((row) => voxel.reduce((sum, index, axis) => sum + row[axis] * index, row[3]));
  }

  world(voxel = this.cursor) {
    return this.transformed(this.toWorld, voxel).map((mm) => tickText(Math.round(10 * mm) / 10));
  }

  panels(width, height) {
    const boxes = width > 2.3 * height
      ? [0, 1, 2].map((number) => [number / 3, 0, 1 / 3, 1])
      : [[0, 0, 0.6, 1], [0.6, 0, 0.4, 0.5], [0.6, 0.5, 0.4, 0.5]];
    return boxes.map(([left, top, across, down], number) => {
      const slice = VolumeScene.SLICES[number], box = { left: left * width + 2, top: top * height + 2, width: across * width - 4, height: down * height - 4 };
      return { ...box, slice, fit: Math.min(box.width / this.extent[slice[0]], box.height / this.extent[slice[1]]) };
    });
  }

  render(frame, panel) {
    const [across, up] = panel.slice, [left, right, top, bottom] = frame.bounds(panel), voxel = [...this.cursor], [nx, ny] = this.shape;
    for (let row = top; row <= bottom; row++) {
      voxel[up] = Math.round(this.middle[up] - (row / frame.density - panel.y) / panel.scale / this.zooms[up]);
      if (voxel[up] < 0 || voxel[up] >= this.shape[up]) continue;
      for (let column = left; column <= right; column++) {
        voxel[across] = Math.round(this.middle[across] + (column / frame.density - panel.x) / panel.scale / this.zooms[across]);
        if (voxel[across] < 0 || voxel[across] >= this.shape[across]) continue;
        const dot = row * frame.columns + column, place = voxel[0] + nx * (voxel[1] + ny * voxel[2]);
        frame.places[3 * dot] = place;
        frame.weights[3 * dot] = 255;
        frame.grey[dot] = this.grey[place];
      }
    }
  }

  pointsOf(place, frame) {
    const voxel = this.voxelOf(place), mm = (axis) => (voxel[axis] - this.middle[axis]) * this.zooms[axis];
    return frame.panels
      .map((panel) => [panel, panel.x + panel.scale * mm(panel.slice[0]), panel.y - panel.scale * mm(panel.slice[1])])
      .filter((point) => isWithin(...point));
  }

  step(place, right, down, frame, camera, front = 0) {
    const [x, y, z] = this.voxelOf(place);
    return this.placeOf([x + right, y + front, z - down]);
  }

  describe(place) {
    const voxel = this.voxelOf(place);
    return `voxel ${this.transformed(this.toVoxel, voxel).map(Math.round).join(", ")} at ${this.world(voxel).join(", ")} mm`;
  }

  notes(frame) {
    return frame.panels.flatMap(({ left, top, width, height, slice: [across, up, onLeft, onRight] }) => [
      [`${"xyz"[3 - across - up]} = ${this.world()[3 - across - up]} mm`, left + 3, top + 12, "start"],
      [onLeft, left + 3, top + height - 4, "start"],
      [onRight, left + width - 3, top + height - 4, "end"],
    ]);
  }
}
