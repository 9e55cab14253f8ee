// The parts of the API's answers that the page reads. /api/v1/openapi.json describes all of them.

type Sid = number | string;

interface Origin { sources: string[]; stale: boolean }
interface TopologyNode { name: string; address: string; replicates: boolean; position: Point | null; node_sid: number | null; locator: string | null; origin?: Origin }
interface Link {
  name: string; a: { node: string }; b: { node: string }; igp: number; te: number | null; delay_us: number; up: boolean;
  bandwidth_mbps: number | null; colors: string[]; srlgs: number[]; origin?: Origin;
}
interface Topology { nodes: TopologyNode[]; links: Link[] }

interface Status {
  revision: number; topology_revision: number; failed_links: string[]; reservations: { link: string; from: string; mbps: number }[];
  policies: number; policies_up: number; policies_degraded: number; unknown_trees: number;
  changing: number; routers: number; routers_up: number; sources: number; sources_up: number;
  cluster?: { role: string; leader: string | null; error: string | null };
}

interface PolicyName { root: string; root_address: string; tree_id: number; name: string | null }
interface Summary extends PolicyName { state: string; reason: string | null; degraded: boolean; warnings: string[]; changing: boolean; leaf_count: number }
interface Policies { total: number; policies: Summary[] }
interface Policy extends Summary { leaves: string[]; root_leaves: string[]; candidate_paths: CandidatePath[]; draining_instance_ids: number[] }
interface Spec {
  name: string; preference?: number; dataplane?: string; objective?: string; metric?: Metric; explicit?: unknown[]; tree_sid?: number | null;
  constraints?: { disjoint?: { path: string; kind: string } | null };
}
type Metric = "igp" | "te" | "delay";
interface Unreached { leaf: string; reason: string }
interface CandidatePath {
  spec: Spec; from_root: boolean; state: string; warnings: string[]; unreached: Unreached[];
  instance: Instance | null; pending: Instance | null; refused: Instance | null; disjointness: Disjointness | null;
}
interface Disjointness {
  path: string; kind: string; scope: string;
  shared_links: string[]; shared_nodes: string[]; shared_srlgs: number[]; unprotected_leaves: string[];
}
interface Instance { instance_id: number; cost: number; segments: Segment[] }
interface Segment { node: string; sid: Sid; role: string; leaf: boolean; installed: boolean; alarm: string | null; branches: Branch[] }
interface Branch { to: string; links: string[]; sids: Sid[]; bypass: string[] | null; up: boolean | null }

interface ChangePreview { total: number; policies: PolicyPreview[]; complete: boolean }
interface PolicyPreview extends PolicyName { leaves: string[]; candidate_paths: PathPreview[] }
interface PathPreview {
  name: string; before: Instance | null; after: Instance | null; unreached: Unreached[]; reason: string | null; disjointness: Disjointness | null;
}

interface UnknownTree extends PolicyName { reason: string; delegated: boolean; active_instance_id: number | null; leaves: string[] }
interface Router {
  name: string; address: string; replicates: boolean; state: string; reason: string | null;
  tls: boolean; tcp_md5: boolean; capabilities: string[]; missing: string[]; reported: number;
}
interface Source { name: string; state: string; reason: string | null }
interface Alert { seconds_ago: number; text: string; count: number }
