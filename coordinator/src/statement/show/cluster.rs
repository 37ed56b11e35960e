//! SHOW CLUSTER NODES and SHOW CLUSTER SHARDS. They read nothing that is stored, so they answer
//! whichever nodes are down.

use itertools::Itertools;
use unnestdb_common::protocol::NodeStatus;
use unnestdb_common::types::Value;
use unnestdb_common::{Context, Result};

use crate::catalog::Listing;
use crate::cluster::{Cluster, NodeReport, ShardReport};

pub fn nodes(cluster: &Cluster, context: &Context) -> Result<Listing> {
    let (nodes, shards) = cluster.survey(context)?;
    let count = |is_counted: &dyn Fn(&ShardReport) -> bool| {
        Value::UInt(shards.iter().filter(|shard| is_counted(shard)).count() as u64)
    };
    let row = |node: &NodeReport| {
        let if_up =
            |value: fn(&NodeStatus) -> Value| node.status.as_ref().map_or(Value::Null, value);
        let state = match node.status {
            _ if node.damage.is_some() => "damaged",
            Err(_) => "down",
            Ok(_) if node.is_leaving => "leaving",
            Ok(_) => "up",
        };
        vec![
            Value::UInt(node.id.0.into()),
            Value::Text(node.address.clone()),
            Value::Text(state.to_owned()),
            count(&|shard| shard.replicas.contains(&node.id)),
            if_up(|status| Value::UInt(status.disk_bytes)),
            if_up(|status| Value::UInt(status.cache_bytes)),
            if_up(|status| Value::UInt(status.uptime_seconds)),
            if_up(|status| Value::Text(status.version.clone())),
            (node.damage.as_ref().or(node.status.as_ref().err()))
                .map_or(Value::Null, |why| Value::Text(why.message.clone())),
            count(&|shard| shard.leader == Some(node.id)),
        ]
    };
    let names =
        "node address state shards disk_bytes cache_bytes uptime_seconds version problem leaders";
    Ok(Listing::new(names, nodes.iter().map(row)))
}

pub fn shards(cluster: &Cluster, context: &Context) -> Result<Listing> {
    let (nodes, shards) = cluster.survey(context)?;
    let row = |shard: &ShardReport| {
        let leader = nodes.iter().find(|node| Some(node.id) == shard.leader);
        let bytes = leader.and_then(|node| node.status.as_ref().ok()?.shard_bytes.get(&shard.id));
        let state = match shard.leader {
            None => "down",
            Some(_) if shard.is_whole => "up",
            Some(_) => "degraded",
        };
        vec![
            Value::UInt(shard.id.0.into()),
            shard.leader.map_or(Value::Null, |node| Value::UInt(node.0.into())),
            Value::Text(state.to_owned()),
            bytes.map_or(Value::Null, |bytes| Value::UInt(*bytes)),
            Value::Text(shard.replicas.iter().join(",")),
        ]
    };
    Ok(Listing::new("shard node state bytes replicas", shards.iter().map(row)))
}
