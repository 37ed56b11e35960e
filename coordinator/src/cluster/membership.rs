//! Nodes that join, leave, or come back without their disks.

use std::time::Duration;

use itertools::Itertools;
use unnestdb_common::ids::{NodeId, ShardId};
use unnestdb_common::protocol::{AdminCommand, AdminRequest, Command, Identity, Membership, Place};
use unnestdb_common::{Code, Context, Result};

use super::bootstrap::check_replicas;
use super::view::View;
use super::{Cluster, NodeClient};

const DRAIN_POLL: Duration = Duration::from_millis(100);

impl Cluster {
    /// Takes up the stored membership, or stores that of a new cluster.
    pub(super) async fn open_membership(
        &self,
        stored: Option<Membership>,
        Place { first_replicas, addresses, .. }: &Place,
        replicas: Option<u8>,
    ) -> Result<()> {
        let mut membership = stored.unwrap_or_else(|| Membership {
            replicas: *first_replicas,
            last_id: addresses.keys().last().map_or(0, |last| last.0),
            addresses: addresses.clone(),
            ..Membership::default()
        });
        membership.replicas = replicas.unwrap_or(membership.replicas);
        self.store_membership(membership).await
    }

    async fn store_membership(&self, mut membership: Membership) -> Result<()> {
        for (node, found_at) in self.health_monitor.addresses() {
            membership.addresses.entry(node).and_modify(|address| *address = found_at);
        }
        self.execute(ShardId::META, Command::SetMembership(membership.clone())).await?;
        self.health_monitor.set_membership(self.epoch, membership.clone());
        *self.membership.write() = membership;
        Ok(())
    }

    async fn change_membership<T>(
        &self,
        change: impl FnOnce(&mut Membership) -> Result<T>,
    ) -> Result<T> {
        let _enrolling = self.enrolling.lock().await;
        let mut membership = self.membership.read().clone();
        let result = change(&mut membership)?;
        self.store_membership(membership).await.map(|()| result)
    }

    /// Makes the new node at `address` a member. It gets its shards in the background.
    pub(crate) fn add_node(&self, address: &str) -> Result<NodeId> {
        self.runtime.block_on(async {
            let node = self.health_monitor.dial(address)?;
            match node.heartbeat(None).await?.place.map(|place| place.identity) {
                None => self.enrol(&node, None).await,
                Some(Identity { cluster, node })
                    if cluster == self.id && self.membership.read().addresses.contains_key(&node) =>
                {
                    if let Some(known) = self.health_monitor.addresses().remove(&node)
                        && known != address
                    {
                        return Err(Code::WrongArguments.error(format!(
                            "That is node {node}, a member at {known}. If it has moved, list its new address in --nodes"
                        )));
                    }
                    self.change_membership(|membership| Ok(membership.leaving.remove(&node))).await?;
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
        let next = |membership: &mut Membership| {
            if let Some((member, _)) =
                membership.addresses.iter().find(|(_, at)| **at == node.address)
            {
                let message = format!("{} is the address of node {member}", node.address);
                return Err(Code::WrongArguments.error(message));
            }
            membership.last_id += 1;
            Ok(NodeId(membership.last_id))
        };
        let id = self.change_membership(next).await?;
        self.join(node, id).await?;
        let add = |membership: &mut Membership| {
            membership.addresses.insert(id, node.address.clone());
            membership.leaving.extend(replaces);
            Ok(())
        };
        self.change_membership(add).await?;
        self.health_monitor.fresh().await;
        tracing::info!("storage node {id} at {} has joined the cluster", node.address);
        Ok(id)
    }

    async fn join(&self, node: &NodeClient, id: NodeId) -> Result<()> {
        let (header, addresses) = (self.header(id), self.health_monitor.addresses());
        let (data_shards, first_replicas) = (self.data_shards(), self.replicas());
        let place =
            Place { identity: header.to, data_shards, first_replicas, is_founded: true, addresses };
        Ok(node.admin(&AdminRequest { header, command: AdminCommand::Join(place) }).await?)
    }

    /// Takes in one node that has a new data directory, if there is any.
    ///
    /// At a member's address it becomes that member, unless shards have no other replica to fill
    /// it from. Elsewhere it is a new member, which replaces any that is at none of the listed
    /// addresses and does not answer at its own.
    pub(super) async fn take_in_new_node(&self, view: &View) -> Result<()> {
        for (address, seen) in view.last_heartbeats.iter().filter(|(_, seen)| seen.is_blank()) {
            let member =
                view.members.values().find(|at| at.last_heartbeat.client.address == *address);
            if let Some(member) = member {
                if self.replicas() == 1 {
                    continue;
                }
                tracing::warn!("{} has lost its data, and is filled from its peers", seen.client);
                return self.join(&seen.client, member.identity.node).await;
            }
            let mut listed =
                self.health_monitor.listed.iter().filter_map(|at| view.last_heartbeats.get(at));
            if listed.all(|seen| seen.answer.is_ok()) {
                let leaving = self.membership.read().leaving.clone();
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
        let mark = |membership: &mut Membership| {
            if !membership.addresses.contains_key(&node) {
                let message = format!("The cluster has no node {node}");
                return Err(Code::WrongArguments.error(message));
            }
            membership.leaving.insert(node);
            check_replicas(
                membership.replicas,
                membership.addresses.len() - membership.leaving.len(),
            )
        };
        self.runtime.block_on(async {
            // A shard that has lost its only replica cannot be moved.
            self.route(self.shards().map(|shard| (shard, ())).collect_vec(), &mut <_>::default())
                .await?;
            self.change_membership(mark).await
        })?;
        while self.membership.read().leaving.contains(&node) {
            context.check_cancelled()?;
            self.check_lease()?;
            std::thread::sleep(DRAIN_POLL);
        }
        if self.membership.read().addresses.contains_key(&node) {
            return Err(Code::Interrupted.error(format!("Node {node} has been added again")));
        }
        Ok(())
    }

    /// Strikes a drained node off.
    pub(super) async fn retire(&self, node: NodeId) -> Result<()> {
        let strike = |membership: &mut Membership| {
            if membership.leaving.remove(&node) {
                membership.addresses.remove(&node);
                tracing::info!("storage node {node} has left the cluster");
            }
            Ok(())
        };
        self.change_membership(strike).await
    }
}
