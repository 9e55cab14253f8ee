//! What the simulated routers hold, and where a packet would go by it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Instant;

use treesid_pcep::codec::{
    ErrorCode, LeafType, LspFlags, MessageType, MplsSid, Nai, Operational, SrHop, Subobject, U20,
};
use treesid_pcep::p2mp::{LspEntry, Path, ReplicationSid};

/// The root's number, and the Tree-ID.
type Tree = (u8, u32);

type Watcher = Box<dyn FnMut(&Network) + Send>;

/// The state of all the simulated routers, which a test may read and disturb.
pub struct Network {
    routers: Vec<Router>,
    /// Each with its lower router first.
    cut_links: BTreeSet<(u8, u8)>,
    is_delegated: bool,
    /// Called after each request that a router has carried out.
    pub watcher: Option<Watcher>,
    /// Every request, while it is `Some`.
    pub requests: Option<Vec<Request>>,
}

/// A request that a router has had from the controller.
#[derive(Clone, Debug)]
pub struct Request {
    /// When it came.
    pub when: Instant,
    /// The number of the router.
    pub router: u8,
    /// What it asked for.
    pub statement: LspEntry,
    /// Whether the router answered with an error.
    pub is_refused: bool,
}

/// One simulated router. Its public fields make it misbehave.
#[derive(Default)]
pub struct Router {
    /// It forwards, and has no session.
    pub is_offline: bool,
    /// It keeps its session, and ignores requests.
    pub is_mute: bool,
    /// It keeps its session, and leaves requests for later.
    pub is_paused: bool,
    /// It refuses each request for a segment.
    pub refuses_segments: bool,
    /// A neighbor that it takes for a bad next hop.
    pub bad_next_hop: Option<u8>,
    /// In use for something that it does not report.
    pub taken_labels: BTreeSet<u32>,
    /// It refuses a branch that has no next hop and starts with one of these labels.
    pub missing_routes: BTreeSet<u32>,
    /// Its next Open lacks the SR P2MP capability.
    pub lacks_p2mp: bool,
    alarm: Option<String>,
    /// Each as it was last requested, with its PLSP-ID; by tree, and by PLSP-ID or CC-ID.
    paths: BTreeMap<(Tree, u32), (LspEntry, bool)>,
    segments: BTreeMap<(Tree, u32), LspEntry>,
    labels: BTreeMap<u32, (Tree, u32)>,
    leaves: BTreeMap<Tree, Vec<IpAddr>>,
    last_plsp_id: u32,
    pub(super) boots: u32,
    pub(super) has_news: bool,
}

fn number(address: IpAddr) -> u8 {
    if let IpAddr::V4(address) = address { address.octets()[3] } else { 0 }
}

fn label(segment: &LspEntry) -> u32 {
    if let ReplicationSid::Label(label) = segment.segments[0].sid { label.get() } else { 0 }
}

fn instance_id(lsp: &LspEntry) -> u16 {
    lsp.instance.map_or(0, |ids| ids.instance_id)
}

/// The neighbor that a branch names as its next hop, the router that it ends at, and its label there.
fn destination(branch: &Path) -> (Option<u8>, u8, u32) {
    let (mut next_hop, mut labels) = (None, Vec::new());
    for hop in &branch.hops {
        match hop.subobject {
            Subobject::Sr(SrHop { sid: Some(MplsSid::Label(label)), .. }) => {
                labels.push(label.get())
            }
            Subobject::Sr(SrHop { nai: Some(Nai::NodeV4(address)), .. }) => {
                next_hop = Some(address.octets()[3])
            }
            _ => {}
        }
    }
    let last = labels.pop().unwrap_or(0);
    (
        next_hop,
        labels.pop().map(|sid| sid.wrapping_sub(16000) as u8).or(next_hop).unwrap_or(0),
        last,
    )
}

fn of_tree<T>(items: &BTreeMap<(Tree, u32), T>, tree: Tree) -> impl Iterator<Item = &T> {
    items.range((tree, 0)..=(tree, u32::MAX)).map(|(_, item)| item)
}

impl Router {
    /// Counts its candidate paths and segments.
    pub fn entries(&self) -> usize {
        self.paths.len() + self.segments.len()
    }

    /// Makes it lose all that it was given.
    pub fn reboot(&mut self) {
        *self = Self { boots: self.boots + 1, ..Self::default() };
    }

    /// Raises or clears an alarm on all its segments.
    pub fn set_alarm(&mut self, text: Option<&str>) {
        (self.alarm, self.has_news) = (text.map(Into::into), true);
    }

    fn bound(&self, tree: Tree, (path, is_bound): &(LspEntry, bool)) -> Option<&LspEntry> {
        of_tree(&self.segments, tree)
            .find(|segment| *is_bound && instance_id(segment) == instance_id(path))
    }

    fn new_plsp_id(&mut self, request: &mut LspEntry) {
        if request.plsp_id == U20::ZERO {
            self.last_plsp_id += 1;
            request.plsp_id = U20::new(self.last_plsp_id).unwrap_or_default();
        }
    }

    fn remove_segments(&mut self, tree: Tree, is_meant: impl Fn(&LspEntry) -> bool) {
        for (_, segment) in
            self.segments.extract_if((tree, 0)..=(tree, u32::MAX), |_, segment| is_meant(segment))
        {
            self.labels.remove(&label(&segment));
        }
    }

    fn carry_out(
        &mut self,
        tree: Tree,
        kind: MessageType,
        request: &mut LspEntry,
    ) -> Result<(), ErrorCode> {
        match (
            request.flags.contains(LspFlags::REMOVE),
            request.segments.first().map(|segment| segment.cc_id),
        ) {
            (true, Some(cc_id)) => {
                self.remove_segments(tree, |segment| segment.segments[0].cc_id == cc_id)
            }
            (true, None) => {
                self.paths
                    .remove(&(tree, request.plsp_id.get()))
                    .ok_or(ErrorCode::UNKNOWN_PLSP_ID)?;
                self.remove_segments(tree, |segment| segment.plsp_id == request.plsp_id);
            }
            (false, Some(cc_id)) => {
                let is_taken =
                    self.labels.get(&label(request)).is_some_and(|&holder| holder != (tree, cc_id));
                if self.refuses_segments || is_taken || self.taken_labels.contains(&label(request))
                {
                    return Err(ErrorCode::INSTRUCTION_FAILED);
                }
                if request.paths.iter().any(|path| {
                    destination(path).0.is_some_and(|next| self.bad_next_hop == Some(next))
                }) {
                    return Err(ErrorCode::INVALID_NEXT_HOP);
                }
                if request.paths.iter().map(destination).any(|(next_hop, to, _)| {
                    next_hop.is_none() && self.missing_routes.contains(&(16000 + u32::from(to)))
                }) {
                    return Err(ErrorCode::UNKNOWN_SID);
                }
                self.new_plsp_id(request);
                self.remove_segments(tree, |segment| segment.segments[0].cc_id == cc_id);
                self.labels.insert(label(request), (tree, cc_id));
                self.segments.insert((tree, cc_id), request.clone());
            }
            (false, None) => {
                self.new_plsp_id(request);
                let has_segment = of_tree(&self.segments, tree)
                    .any(|segment| instance_id(segment) == instance_id(request));
                self.paths.insert(
                    (tree, request.plsp_id.get()),
                    (request.clone(), kind == MessageType::UPDATE && has_segment),
                );
                self.leaves.insert(
                    tree,
                    request.leaves.iter().flat_map(|(_, leaves)| leaves).copied().collect(),
                );
            }
        }
        Ok(())
    }
}

impl Network {
    pub(super) fn new(routers: u8) -> Self {
        Self {
            routers: (0..=routers).map(|_| Router::default()).collect(),
            cut_links: BTreeSet::new(),
            is_delegated: true,
            watcher: None,
            requests: None,
        }
    }

    /// Returns a router by its number, which counts from 1.
    pub fn router(&mut self, number: u8) -> &mut Router {
        &mut self.routers[usize::from(number)]
    }

    /// Counts the candidate paths and segments on all routers together.
    pub fn entries(&self) -> usize {
        self.routers.iter().map(Router::entries).sum()
    }

    /// Takes down the branches that have their next hop on a link, or brings them up.
    pub fn set_link(&mut self, (a, b): (u8, u8), is_up: bool) {
        let link = (a.min(b), a.max(b));
        _ = if is_up { self.cut_links.remove(&link) } else { self.cut_links.insert(link) };
        (self.router(a).has_news, self.router(b).has_news) = (true, true);
    }

    /// Makes every router report its state as delegated to the controller, or to another one.
    pub fn set_delegated(&mut self, is_delegated: bool) {
        self.is_delegated = is_delegated;
        self.routers.iter_mut().for_each(|router| router.has_news = true);
    }

    fn is_up(&self, router: u8, branch: &Path) -> bool {
        destination(branch)
            .0
            .is_none_or(|next| !self.cut_links.contains(&(router.min(next), router.max(next))))
    }

    fn is_usable(&self, router: u8, segment: &LspEntry) -> bool {
        Path::any_delivers(&segment.paths)
            || segment.paths.iter().any(|branch| self.is_up(router, branch))
    }

    /// The PLSP-ID of the root's best valid path, and its segment.
    fn active(&self, tree: Tree) -> Option<(U20, &LspEntry)> {
        let root = self.routers.get(usize::from(tree.0))?;
        let valid = of_tree(&root.paths, tree).filter_map(|path| {
            Some((
                &path.0,
                root.bound(tree, path).filter(|segment| self.is_usable(tree.0, segment))?,
            ))
        });
        let rank = |path: &LspEntry| {
            path.candidate_path
                .as_ref()
                .map(|membership| (membership.preference, membership.id.discriminator))
        };
        valid.max_by_key(|(path, _)| rank(path)).map(|(path, segment)| (path.plsp_id, segment))
    }

    /// The routers that deliver a packet that the root sends now, each as often as it does, in order.
    pub fn deliveries(&self, tree: Tree) -> Vec<u8> {
        const TTL: u8 = 64;
        let (mut delivered, mut pending) = (
            Vec::new(),
            Vec::from_iter(self.active(tree).map(|(_, segment)| (tree.0, segment, TTL))),
        );
        while let Some((router, segment, ttl)) = pending.pop() {
            delivered.extend(Path::any_delivers(&segment.paths).then_some(router));
            for branch in segment
                .paths
                .iter()
                .filter(|branch| branch.is_branch() && self.is_up(router, branch) && ttl > 1)
            {
                let (_, to, label) = destination(branch);
                let next = self
                    .routers
                    .get(usize::from(to))
                    .and_then(|next| next.segments.get(next.labels.get(&label)?));
                pending.extend(next.map(|next| (to, next, ttl - 1)));
            }
        }
        delivered.sort();
        delivered
    }

    fn segment_report(&self, router: u8, segment: &LspEntry) -> LspEntry {
        let state = |is_up| if is_up { Operational::UP } else { Operational::DOWN };
        let mut report = LspEntry {
            srp_id: None,
            operational: state(self.is_usable(router, segment)),
            alarm: self.routers[usize::from(router)].alarm.clone(),
            ..segment.clone()
        };
        report
            .paths
            .iter_mut()
            .for_each(|path| path.state.operational = state(self.is_up(router, path)));
        report
    }

    fn path_reports(&self, tree: Tree) -> Vec<LspEntry> {
        let (root, active) =
            (&self.routers[usize::from(tree.0)], self.active(tree).map(|(plsp_id, _)| plsp_id));
        let report = |entry: &(LspEntry, bool)| LspEntry {
            srp_id: None,
            flags: entry.0.flags | LspFlags::CREATE,
            operational: match root
                .bound(tree, entry)
                .filter(|segment| self.is_usable(tree.0, segment))
            {
                None => Operational::DOWN,
                Some(_) if active == Some(entry.0.plsp_id) => Operational::ACTIVE,
                Some(_) => Operational::UP,
            },
            leaves: vec![(LeafType::REPLACE, root.leaves[&tree].clone())],
            ..entry.0.clone()
        };
        of_tree(&root.paths, tree).map(report).collect()
    }

    pub(super) fn all_reports(&self, number: u8) -> Vec<LspEntry> {
        let router = &self.routers[usize::from(number)];
        let segments = router.segments.values().map(|segment| self.segment_report(number, segment));
        let paths = router.leaves.keys().flat_map(|&tree| self.path_reports(tree));
        let mut reports: Vec<_> = segments.chain(paths).collect();
        reports
            .iter_mut()
            .for_each(|report| report.flags.set(LspFlags::DELEGATE, self.is_delegated));
        reports
    }

    pub(super) fn serve(
        &mut self,
        router: u8,
        kind: MessageType,
        mut request: LspEntry,
    ) -> Result<Vec<LspEntry>, ErrorCode> {
        let tree = request
            .instance
            .map(|ids| (number(ids.root), ids.tree_id))
            .ok_or(ErrorCode::P2MP_IDENTIFIERS_MISSING)?;
        let outcome = self.router(router).carry_out(tree, kind, &mut request);
        if let Some(requests) = &mut self.requests {
            requests.push(Request {
                when: Instant::now(),
                router,
                statement: request.clone(),
                is_refused: outcome.is_err(),
            });
        }
        outcome?;
        if let Some(mut watcher) = self.watcher.take() {
            watcher(self);
            self.watcher = Some(watcher);
        }
        let mut reports = if router == tree.0 { self.path_reports(tree) } else { Vec::new() };
        match (request.flags.contains(LspFlags::REMOVE), request.segments.is_empty()) {
            (true, _) => reports.push(request.clone()),
            (false, false) => reports.push(self.segment_report(router, &request)),
            (false, true) => reports.sort_by_key(|report| report.plsp_id == request.plsp_id),
        }
        reports.last_mut().into_iter().for_each(|answer| answer.srp_id = request.srp_id);
        Ok(reports)
    }
}
