// What the server sends. Points are in the figure's own coordinates, with y upwards.

type Point = [number, number];
type Box = [number, number, number, number];
type Facing = "right" | "up" | "left" | "down";
type Place = [number, number, Facing?, number?];
type Command = { do: string } & Record<string, unknown>;
type Send = (request: string) => Promise<string>;

interface Port {
  name: string;
  direction: "input" | "output";
  point: Point;
  side: Facing;
  open: boolean;
}
interface Shape {
  name: string;
  kind: string;
  box: Box;
  centre: Point;
  position: Place | null;
  ports: Port[];
  svg: string;
}
interface Wire {
  source: string;
  target: string;
  points: Point[];
  svg: string;
}
interface Note {
  text: string;
  box: Box;
  owner: string;
  svg: string;
}

interface Value {
  name: string;
  text: string;
  summary?: string;
  numbers: number[];
}
interface BlockState {
  name: string;
  type: string | null;
  label: string | null;
  fault: string | null;
  untrusted: boolean;
  inputs: string[];
  outputs: string[];
  values: Value[];
}

interface Status {
  count: number;
  opened: number;
  has_files: boolean;
  file: string | null;
  exists: boolean;
  saved: boolean;
  conflict: string | null;
  warning: string | null;
  can_undo: boolean;
  can_redo: boolean;
}

interface View extends Status {
  inside: string[];
  uses: number;
  title: string;
  model: string;
  pinned: boolean;
  remarks: string;
  has_devices: boolean;
  canvas: { box: Box; blocks: Shape[]; wires: Wire[]; notes: Note[] };
  blocks: BlockState[];
  inputs: string[];
  outputs: [string, string][];
  wires: [string, string][];
  parameters: Value[];
  simulation: Value[];
  signal_labels: [string, string][];
  figure: { values?: boolean; signals?: unknown; width?: number; hide?: string[] };
  figure_notes: string[];
  notes: string[];
  created?: string[];
}

interface Field {
  name: string;
  kind: string;
  default: string;
  about: string;
  unit: string;
  required: boolean;
}
interface BlockType {
  type: string;
  group: string;
  summary: string;
  details: string[];
  icon: string;
  native: boolean;
  fields: Field[];
  file_fields: Field[];
}
interface Catalog {
  types: BlockType[];
  schemes: { name: string; title: string; summary: string }[];
  methods: string[];
}

interface Problem {
  kind: string;
  message: string;
  blocks: string[];
  fix?: Record<string, unknown>;
}

interface PackedTrace {
  signal: string;
  size: number;
  lines: { entry: string; case: number; y: string }[];
}
interface PackedRun {
  run: number;
  t: string;
  model: string;
  method: string;
  seconds: number;
  failure: string | null;
  blocks: string[];
  notes: string[];
  cases: string[];
  traces: PackedTrace[];
}
interface Trace {
  size: number;
  lines: { entry: string; case: number; y: Float64Array }[];
}
interface Run extends Omit<PackedRun, "t" | "traces"> {
  t: Float64Array;
  traces: Map<string, Trace>;
  swept?: string;
}

interface Slider {
  path: string;
  index: number;
  name: string;
  value: number;
  lower: number;
  upper: number;
  whole: boolean;
}
