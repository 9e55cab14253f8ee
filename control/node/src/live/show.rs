//! Answering `show`, and the metrics' routes.

use anyhow::{Result, bail, ensure};
use treesid_engine::live::monotonic_now;
use treesid_policy::model::{Segment, SegmentId};

use super::node::Node;
use crate::management::call::Route;
use crate::management::{Answer, Topic};
use crate::metrics::Snapshot;
use crate::views::{
    BfdView, Filter, NeighborsView, PcepView, PoliciesView, SegmentTraffic, SegmentView,
    SegmentsView, ServicesView, SrPoliciesView, TrafficSample,
};

impl Node {
    pub(super) fn show(&mut self, topic: Topic, filter: &Filter) -> Result<Answer> {
        Ok(match topic {
            Topic::Segments => Answer::Segments(self.segments_view(filter)),
            Topic::Policies => Answer::Policies(PoliciesView::of(&self.router, filter)),
            Topic::SrPolicies => {
                Answer::SrPolicies(SrPoliciesView::of(&self.router, filter, |id, path| {
                    self.pcc.lsp_of(id, path)
                }))
            }
            Topic::Services => Answer::Services(ServicesView::of(&self.router, filter)),
            Topic::Neighbors => Answer::Neighbors(NeighborsView::of(&self.router, filter)),
            Topic::Interfaces => Answer::Interfaces(self.interfaces_view(filter)?),
            Topic::Workers => Answer::Workers(self.workers_view()),
            Topic::Counters => Answer::Counters(self.counters_view(filter)),
            Topic::Bfd => Answer::Bfd(self.bfd_view(filter)?),
            Topic::Pcep => Answer::Pcep(self.pcep_view(filter)),
            Topic::Traffic => {
                self.dataplane.credit_tallies();
                let (seconds, counters, workers) = (
                    monotonic_now().as_secs_f64(),
                    self.counters_view(filter),
                    self.workers_view(),
                );
                Answer::Traffic(
                    TrafficSample {
                        seconds,
                        counters,
                        workers,
                        segments: SegmentTraffic::all_of(&self.router, filter),
                    }
                    .into(),
                )
            }
        })
    }

    fn segments_view(&mut self, filter: &Filter) -> SegmentsView {
        self.dataplane.credit_tallies();
        SegmentsView::of(
            &self.router,
            filter,
            |entry| self.dataplane.why_workers(entry),
            |id| self.pcc.programmer_of(id),
        )
    }

    pub(super) fn segment_view(&self, id: SegmentId, segment: &Segment) -> SegmentView {
        SegmentView::of(
            &self.router,
            id,
            segment,
            |entry| self.dataplane.why_workers(entry),
            self.pcc.programmer_of(id),
        )
    }

    fn bfd_view(&self, filter: &Filter) -> Result<BfdView> {
        let view = self.watch.view()?;
        let sessions =
            view.sessions.into_iter().filter(|session| filter.has_interface([&session.interface]));
        Ok(BfdView {
            sessions: filter.select(sessions, |session| session.reason.is_none()),
            ..view
        })
    }

    fn pcep_view(&self, filter: &Filter) -> PcepView {
        let view = self.pcc.view();
        PcepView {
            pces: filter.select(view.pces, |pce| pce.state == "up"),
            state_file: self.store.as_ref().map(|store| store.view()),
            ..view
        }
    }

    pub(super) fn answer_route(&mut self, route: Route) -> Result<String> {
        let (all, limit) = (Filter::default(), Some(self.metered_segments));
        // It asks every worker, so it fails if one has stopped.
        let interfaces = self.interfaces_view(&all)?;
        match route {
            Route::Health => {}
            Route::Ready if self.is_starting => bail!("the router is starting"),
            Route::Ready => ensure!(
                interfaces.interfaces.iter().any(|port| port.reason.is_none()),
                "no interface is up"
            ),
            Route::Metrics => {
                let first = Filter { limit, ..Filter::default() };
                let snapshot = Snapshot {
                    segments: self.segments_view(&first).segments,
                    policies: PoliciesView::of(&self.router, &first).policies,
                    segment_count: self.router.intent().segments.len(),
                    policy_count: self.router.intent().policies.len(),
                    counters: self.counters_view(&all),
                    bfd: self.watch.view()?,
                    pcep: self.pcep_view(&all),
                    interfaces,
                };
                return Ok(snapshot.render()?);
            }
        }
        Ok("ok\n".into())
    }
}
