//! Nodes that join, leave, or come back without their disks.

use std::time::Duration;

use itertools::Itertools;
use unnestdb_common::ids::{NodeId, ShardId};
use unnestdb_common::protocol::{Command, Identity, Order, OrderRequest, Place, Roster};
use unnestdb_common::{Code, Context, Result};

use super::bootstrap::check_replicas;
use super::view::View;
use super::{Cluster, NodeClient};

const DRAIN_POLL: Duration = Duration::from_millis(100);

impl Cluster {
    /// Takes up the stored roster, or stores that of a new cluster.
    pub(super) async fn open_roster(
        &self,
        stored: Option<Roster>,
        Place { first_replicas, addresses, .. }: &Place,
        replicas: Option<u8>,
    ) -> Result<()> {
        let mut roster = stored.unwrap_or_else(|| Roster {
            replicas: *first_replicas,
            last_id: addresses.keys().last().map_or(0, |last| last.0),
            addresses: addresses.clone(),
            ..Roster::default()
        });
        roster.replicas = replicas.unwrap_or(roster.replicas);
        self.store_roster(roster).await
    }

    async fn store_roster(&self, mut roster: Roster) -> Result<()> {
        for (node, found_at) in self.lookout.addresses() {
            roster.addresses.entry(node).and_modify(|address| *address = found_at);
        }
        self.execute(ShardId::META, Command::SetRoster(roster.clone())).await?;
        self.lookout.set_roster(self.epoch, roster.clone());
        *self.roster.write() = roster;
        Ok(())
    }

    async fn change_roster<T>(&self, change: impl FnOnce(&mut Roster) -> Result<T>) -> Result<T> {
        let _enrolling = self.enrolling.lock().await;
        let mut roster = self.roster.read().clone();
        let result = change(&mut roster)?;
        self.store_roster(roster).await.map(|()| result)
    }

    /// Makes the new node at `address` a member. It gets its shards in the background.
    pub(crate) fn add_node(&self, address: &str) -> Result<NodeId> {
        self.runtime.block_on(async {
            let node = self.lookout.dial(address)?;
            match node.describe(None).await?.place.map(|place| place.identity) {
                None => self.enrol(&node, None).await,
                Some(Identity { cluster, node })
                    if cluster == self.id && self.roster.read().addresses.contains_key(&node) =>
                {
                    if let Some(known) = self.lookout.addresses().remove(&node)
                        && known != address
                    {
                        return Err(Code::WrongArguments.error(format!(
                            "That is node {node}, a member at {known}. If it has moved, list its new address in --nodes"
                        )));
                    }
                    self.change_roster(|roster| Ok(roster.leaving.remove(&node))).await?;
                    Ok(node)
                }
                Some(identity) => Err(Code::WrongArguments.error(format!(
                    "Cannot add {node}: it has the data directory of {identity}, and needs a new one"
                ))),
            }
        })
    }

    /// Gives a new node a new id. The member that it `replaces` starts to leave.
    async fn enrol(&self, node: &NodeClient, replaces: Option<NodeId>) -> Result<NodeId> {
        let next = |roster: &mut Roster| {
            if let Some((member, _)) = roster.addresses.iter().find(|(_, at)| **at == node.address)
            {
                let message = format!("{} is the address of node {member}", node.address);
                return Err(Code::WrongArguments.error(message));
            }
            roster.last_id += 1;
            Ok(NodeId(roster.last_id))
        };
        let id = self.change_roster(next).await?;
        self.join(node, id).await?;
        let add = |roster: &mut Roster| {
            roster.addresses.insert(id, node.address.clone());
            roster.leaving.extend(replaces);
            Ok(())
        };
        self.change_roster(add).await?;
        self.lookout.fresh().await;
        tracing::info!("storage node {id} at {} has joined the cluster", node.address);
        Ok(id)
    }

    async fn join(&self, node: &NodeClient, id: NodeId) -> Result<()> {
        let (header, addresses) = (self.header(id), self.lookout.addresses());
        let (data_shards, first_replicas) = (self.data_shards(), self.replicas());
        let place =
            Place { identity: header.to, data_shards, first_replicas, is_founded: true, addresses };
        Ok(node.obey(&OrderRequest { header, order: Order::Join(place) }).await?)
    }

    /// Takes in one node that has a new data directory, if there is any.
    ///
    /// At a member's address it becomes that member, unless shards have no other replica to fill
    /// it from. Elsewhere it is a new member, which replaces any that is at none of the listed
    /// addresses and does not answer at its own.
    pub(super) async fn take_in_new_node(&self, view: &View) -> Result<()> {
        for (address, seen) in view.sightings.iter().filter(|(_, seen)| seen.is_blank()) {
            let member = view.members.values().find(|at| at.sighting.client.address == *address);
            if let Some(member) = member {
                if self.replicas() == 1 {
                    continue;
                }
                tracing::warn!("{} has lost its data, and is filled from its peers", seen.client);
                return self.join(&seen.client, member.identity.node).await;
            }
            let mut listed = self.lookout.listed.iter().filter_map(|at| view.sightings.get(at));
            if listed.all(|seen| seen.answer.is_ok()) {
                let leaving = self.roster.read().leaving.clone();
                let mut missing = view.absent().map(|(member, _)| member.identity.node);
                let replaces = missing.find(|node| self.replicas() > 1 && !leaving.contains(node));
                return self.enrol(&seen.client, replaces).await.map(drop);
            }
        }
        Ok(())
    }

    /// Returns once the node has handed over all its replicas. If the statement is cancelled, the
    /// node still leaves.
    pub(crate) fn remove_node(&self, node: NodeId, context: &Context) -> Result<()> {
        let mark = |roster: &mut Roster| {
            if !roster.addresses.contains_key(&node) {
                let message = format!("The cluster has no node {node}");
                return Err(Code::WrongArguments.error(message));
            }
            roster.leaving.insert(node);
            check_replicas(roster.replicas, roster.addresses.len() - roster.leaving.len())
        };
        self.runtime.block_on(async {
            // A shard that has lost its only replica cannot be moved.
            self.route(self.shards().map(|shard| (shard, ())).collect_vec(), &mut <_>::default())
                .await?;
            self.change_roster(mark).await
        })?;
        while self.roster.read().leaving.contains(&node) {
            context.check_cancelled()?;
            self.check_lease()?;
            std::thread::sleep(DRAIN_POLL);
        }
        if self.roster.read().addresses.contains_key(&node) {
            return Err(Code::Interrupted.error(format!("Node {node} has been added again")));
        }
        Ok(())
    }

    /// Strikes a drained node off.
    pub(super) async fn retire(&self, node: NodeId) -> Result<()> {
        let strike = |roster: &mut Roster| {
            if roster.leaving.remove(&node) {
                roster.addresses.remove(&node);
                tracing::info!("storage node {node} has left the cluster");
            }
            Ok(())
        };
        self.change_roster(strike).await
    }
}
