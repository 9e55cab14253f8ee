// The types that the page's modules share.

type Point = [number, number];
type Child = Node | string;
interface Box { left: number; top: number; right: number; bottom: number }

/** The part of the URL after the #, which holds all that is chosen. */
interface Route { view?: string; policy?: string; node?: string; link?: string }

/** The topology, with what the map needs of it. Nodes and links are given by their indexes. */
interface Graph extends Topology {
  nodeIndex: Map<string, number>; linkIndex: Map<string, number>;
  ends: [number, number][]; linksAt: number[][]; points: Point[];
  /** Parallel links have 0, 1, -1, 2 and so on. */
  bends: number[];
}

/** What the map draws over the topology. A tree's kind is its class in map.css. */
interface Overlay {
  trees: { instance: Instance; kind: string }[];
  root?: string; leaves: string[]; unreached: string[]; sharedLinks: string[]; metric?: Metric;
}

/** All that one view of the panel may show. */
interface Snapshot { status: Status; graph: Graph; routers: Router[]; policy: Policy | null }
