//! Sends every address a heartbeat a few times a second, which tells the node there where the others
//! are. The response says which node it is and what it leads.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use unnestdb_common::Result;
use unnestdb_common::ids::{ClusterId, Epoch, NodeId};
use unnestdb_common::protocol::{
    Addresses, Heartbeat, Identity, MemberCertificate, Membership, Refusal, Watermarks,
};

use super::NodeClient;
use super::view::{LastHeartbeat, Member, View};

const INTERVAL: Duration = Duration::from_millis(250);
/// The interval while a request is waiting for news.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(20);
/// A node that takes longer to answer is down.
const SILENCE: Duration = Duration::from_secs(2);

/// How long nodes that start wait for another that is down, since it may know that one of them is an
/// old copy. One that takes connections and is silent may still be opening its data, and gets longer.
const GRACE_IF_DOWN: Duration = Duration::from_secs(5);
const GRACE_IF_SILENT: Duration = Duration::from_secs(30);

pub struct HealthMonitor {
    member: Option<MemberCertificate>,
    /// The addresses that the coordinator was started with.
    pub listed: Vec<String>,
    state: Mutex<State>,
    view: watch::Sender<Arc<View>>,
    hurry: watch::Sender<()>,
}

#[derive(Default)]
struct State {
    cluster: Option<ClusterId>,
    /// When `cluster` was found.
    found: Option<Instant>,
    watermarks: Watermarks,
    /// Stays true, since every watermark from then on passes through this coordinator.
    has_heard_all: bool,
    /// Known once this coordinator has the lease. Until then any node of the cluster is a member.
    membership: Option<(Epoch, Membership)>,
    /// Where each member was last found, or is said to be.
    addresses: Addresses,
    clients: BTreeMap<String, Arc<NodeClient>>,
    last_heartbeats: BTreeMap<String, Arc<LastHeartbeat>>,
}

impl HealthMonitor {
    /// Must be called within the runtime. It keeps asking until it is dropped.
    pub fn start(listed: Vec<String>, member: Option<MemberCertificate>) -> Result<Arc<Self>> {
        let (view, hurry) = (watch::Sender::default(), watch::Sender::default());
        let health_monitor =
            Arc::new(Self { member, listed, state: Mutex::default(), view, hurry });
        health_monitor
            .listed
            .iter()
            .try_for_each(|address| health_monitor.dial(address).map(drop))?;
        health_monitor.change(|_| ());
        Ok(health_monitor)
    }

    pub fn dial(&self, address: &str) -> Result<NodeClient> {
        NodeClient::new(address, self.member.as_ref())
    }

    pub fn has_secret(&self) -> bool {
        self.member.is_some()
    }

    pub fn view(&self) -> Arc<View> {
        self.view.borrow().clone()
    }

    /// Has the nodes asked again, and returns at the first answer or after `limit`.
    pub async fn news(&self, limit: Duration) {
        let mut view = self.view.subscribe();
        self.hurry.send_replace(());
        timeout(limit, view.changed()).await.ok();
    }

    /// A view of which every part was asked for after this call.
    pub async fn fresh(&self) -> Arc<View> {
        let (now, mut views) = (Instant::now(), self.view.subscribe());
        self.hurry.send_replace(());
        loop {
            let addresses = self.state.lock().clients.len();
            let view = views.borrow_and_update().clone();
            if view.last_heartbeats.values().filter(|seen| seen.asked >= now).count() >= addresses {
                return view;
            }
            views.changed().await.ok();
        }
    }

    pub fn set_cluster(self: &Arc<Self>, cluster: ClusterId) {
        self.change(|state| (state.cluster, state.found) = (Some(cluster), Some(Instant::now())));
    }

    pub fn set_membership(self: &Arc<Self>, epoch: Epoch, membership: Membership) {
        self.change(|state| state.membership = Some((epoch, membership)));
    }

    pub fn addresses(&self) -> Addresses {
        self.state.lock().addresses.clone()
    }

    fn change(self: &Arc<Self>, change: impl FnOnce(&mut State)) {
        let state = &mut *self.state.lock();
        change(state);
        state.locate_members();
        let wanted: Vec<_> = self.listed.iter().chain(state.addresses.values()).collect();
        state.clients.retain(|address, _| wanted.contains(&address));
        state.last_heartbeats.retain(|address, _| wanted.contains(&address));
        for address in wanted {
            if !state.clients.contains_key(address)
                && let Ok(client) = self.dial(address).map(Arc::new)
            {
                state.clients.insert(address.clone(), client.clone());
                tokio::spawn(keep_asking(Arc::downgrade(self), client, self.hurry.subscribe()));
            }
        }
        state.gather_watermarks();
        self.view.send_replace(Arc::new(View::new(state.last_heartbeats.clone(), state.members())));
    }

    /// Asks once, and tells whether the address is still wanted.
    async fn ask(self: Arc<Self>, client: &Arc<NodeClient>) -> bool {
        let (asked, heartbeat) = (Instant::now(), self.state.lock().heartbeat());
        let answer = timeout(SILENCE, client.heartbeat(heartbeat)).await;
        let mut is_wanted = false;
        self.change(|state| {
            let current = state.clients.get(&client.address);
            is_wanted = current.is_some_and(|current| Arc::ptr_eq(current, client));
            let before =
                state.last_heartbeats.get(&client.address).and_then(|seen| seen.silent_since);
            let silent_since = answer.is_err().then(|| before.unwrap_or(asked));
            // With one replica there is nowhere else to turn, so requests keep waiting.
            let has_peers = state.membership.as_ref().is_none_or(|(_, all)| all.replicas > 1);
            client.set_hung_up(answer.is_err() && has_peers);
            let late = |_| Err(Refusal::lost(format!("No answer from {client} in {SILENCE:?}")));
            let answer = answer.unwrap_or_else(late);
            let last_heartbeat =
                LastHeartbeat { client: client.clone(), asked, answer, silent_since };
            let before =
                state.last_heartbeats.insert(client.address.clone(), Arc::new(last_heartbeat));
            if let Err(damage) = state.last_heartbeats[&client.address].check_undamaged()
                && before.is_none_or(|before| before.check_undamaged().is_ok())
            {
                tracing::error!("{}", damage.message);
            }
        });
        is_wanted
    }
}

async fn keep_asking(
    health_monitor: Weak<HealthMonitor>,
    client: Arc<NodeClient>,
    mut hurry: watch::Receiver<()>,
) {
    while let Some(health_monitor) = health_monitor.upgrade()
        && health_monitor.ask(&client).await
    {
        sleep(SHORTEST_INTERVAL).await;
        timeout(INTERVAL - SHORTEST_INTERVAL, hurry.changed()).await.ok();
    }
}

impl State {
    fn heartbeat(&self) -> Option<Heartbeat> {
        let epoch = self.membership.as_ref().map_or(Epoch(0), |(epoch, _)| *epoch);
        Some(Heartbeat {
            cluster: self.cluster?,
            epoch,
            addresses: self.addresses.clone(),
            watermarks: self.watermarks.clone(),
            has_heard_all: self.has_heard_all,
        })
    }

    fn gather_watermarks(&mut self) {
        let Some((cluster, found)) = self.cluster.zip(self.found) else { return };
        for description in
            self.last_heartbeats.values().filter_map(|seen| seen.answer.as_ref().ok())
        {
            if description.place.as_ref().is_some_and(|place| place.identity.cluster == cluster) {
                self.watermarks.merge(&description.watermarks);
            }
        }
        let is_heard = |seen: &Arc<LastHeartbeat>| {
            let grace = if seen.silent_since.is_some() { GRACE_IF_SILENT } else { GRACE_IF_DOWN };
            seen.answer.is_ok() || found.elapsed() >= grace
        };
        self.has_heard_all |=
            self.clients.keys().all(|at| self.last_heartbeats.get(at).is_some_and(is_heard));
    }

    /// A member stays at its address until it is missing there and found at another.
    fn locate_members(&mut self) {
        let Some(cluster) = self.cluster else { return };
        let places = self.last_heartbeats.iter().filter_map(|(at, seen)| Some((at, seen.place()?)));
        let places: Vec<_> =
            places.filter(|(_, place)| place.identity.cluster == cluster).collect();
        for (found_at, place) in &places {
            let known = self.addresses.get(&place.identity.node);
            let seen = known.and_then(|address| self.last_heartbeats.get(address));
            if seen.is_none_or(|seen| seen.place().is_none_or(|at| at.identity != place.identity)) {
                self.addresses.insert(place.identity.node, (*found_at).clone());
            }
        }
        let hearsay: Vec<_> = match &self.membership {
            Some((_, membership)) => {
                self.addresses.retain(|node, _| membership.addresses.contains_key(node));
                membership.addresses.iter().collect()
            }
            None => places.iter().flat_map(|(_, place)| &place.addresses).collect(),
        };
        for (&node, address) in hearsay {
            self.addresses.entry(node).or_insert_with(|| address.clone());
        }
    }

    fn members(&self) -> BTreeMap<NodeId, Member> {
        let members = self.addresses.iter().filter_map(|(&node, address)| {
            let identity = Identity { cluster: self.cluster?, node };
            let last_heartbeat = self.last_heartbeats.get(address)?.clone();
            if last_heartbeat.place().is_none_or(|place| place.identity == identity) {
                *last_heartbeat.client.id.lock() = Some(node);
            }
            Some((node, Member { identity, last_heartbeat }))
        });
        members.collect()
    }
}
