//! Has the shards' leaders run commands, and repeats each until one has answered it.

use std::sync::atomic::Ordering;

use futures::future::join_all;
use itertools::Itertools;
use unnestdb_common::Error;
use unnestdb_common::ids::{LogIndex, ShardId};
use unnestdb_common::protocol::{
    self, Answer, Applied, Command, Quick, Refusal, Unsettled, WriteReply, WriteRequest,
};

use super::lines::{Miss, SMALL_REQUEST_BYTES, ask_quickly};
use super::routing::leaderless;
use super::{Cluster, Leg, Patience, query, unless_cancelled};

type Answers = Vec<(ShardId, Answer<Applied>)>;

impl Cluster {
    pub(crate) async fn execute(&self, shard: ShardId, command: Command) -> Answer<Applied> {
        only(self.execute_all(vec![(shard, command)], &mut Patience::default()).await)
    }

    /// Runs commands in parallel. One that may have taken effect without an answer that says so ends
    /// as [`Refusal::Lost`].
    pub(crate) async fn execute_all(
        &self,
        commands: Vec<(ShardId, Command)>,
        patience: &mut Patience,
    ) -> Answers {
        self.persist(attempts(commands), patience).await
    }

    /// As [`Self::execute`], on a statement's own thread.
    pub(crate) fn execute_here(&self, shard: ShardId, command: Command) -> Answer<Applied> {
        only(self.execute_all_here(vec![(shard, command)], Patience::default()))
    }

    /// As [`Self::execute_all`], on a statement's own thread.
    pub(crate) fn execute_all_here(
        &self,
        commands: Vec<(ShardId, Command)>,
        mut patience: Patience,
    ) -> Answers {
        let bytes: usize = commands.iter().map(|(_, command)| command.bytes()).sum();
        let (mut answers, pending) = match attempts(commands) {
            small if bytes <= SMALL_REQUEST_BYTES => self.try_on_lines(small),
            large => (Vec::new(), large),
        };
        if !pending.is_empty() {
            answers.extend(self.runtime.block_on(self.persist(pending, &mut patience)));
        }
        answers
    }

    /// Also gives the commands that got no answer which stands.
    fn try_on_lines(
        &self,
        commands: Vec<(ShardId, Attempt)>,
    ) -> (Answers, Vec<(ShardId, Attempt)>) {
        let (legs, mut pending) = self.by_leader(&self.view(), commands);
        let bodies = legs.iter().map(|leg| protocol::encode(&request(leg)).unwrap_or_default());
        let bodies = bodies.collect_vec();
        let requests = legs.iter().map(|leg| &*leg.client).zip(&bodies);
        let replies =
            ask_quickly::<WriteReply>(Quick::Write, requests, || query::check_cancelled().is_err());
        let mut answers = Vec::new();
        for (leg, reply) in legs.into_iter().zip(replies) {
            let was_sent = !matches!(reply, Err(Miss::Untaken));
            let mut replies = reply.into_iter().flat_map(|(replies, _)| replies);
            for (shard, attempt) in leg.work {
                match replies.next() {
                    Some(reply @ (Ok(_) | Err(Refusal::Locked(_) | Refusal::Rejected(_)))) => {
                        answers.push((shard, self.heed(shard, reply, &leg.unsettled)));
                    }
                    Some(Err(Refusal::Unavailable(_) | Refusal::Deposed(_))) => {
                        pending.push((shard, attempt));
                    }
                    _ => pending.push((shard, Attempt { is_in_doubt: was_sent, ..attempt })),
                }
            }
        }
        (answers, pending)
    }

    async fn persist(
        &self,
        mut pending: Vec<(ShardId, Attempt)>,
        patience: &mut Patience,
    ) -> Answers {
        let mut answers = Vec::new();
        while !pending.is_empty() {
            let (legs, unled) = self.by_leader(&self.view(), pending);
            let mut trouble = unled.first().map(|(shard, _)| (*shard, leaderless()));
            pending = unled;
            let replies = join_all(legs.into_iter().map(|leg| self.send(leg))).await;
            for (shard, mut attempt, answer) in replies.into_iter().flatten() {
                attempt.is_in_doubt |= matches!(answer, Err(Refusal::Lost(_)));
                match answer {
                    Err(Refusal::Unavailable(cause) | Refusal::Lost(cause)) => {
                        trouble = Some((shard, cause));
                        pending.push((shard, attempt));
                    }
                    // An earlier attempt may have come before the takeover.
                    Err(Refusal::Deposed(error)) if attempt.is_in_doubt => {
                        answers.push((shard, Err(Refusal::Lost(error))));
                    }
                    answer => answers.push((shard, answer)),
                }
            }
            if let Some((shard, cause)) = trouble
                && let Err(error) = patience.wait(self, shard, &cause).await
            {
                for (shard, Attempt { is_in_doubt, .. }) in pending.drain(..) {
                    let refusal = if is_in_doubt { Refusal::Lost } else { Refusal::Unavailable };
                    answers.push((shard, Err(refusal(error.clone()))));
                }
            }
        }
        answers
    }

    async fn send(&self, leg: Leg<Attempt>) -> Vec<(ShardId, Attempt, Answer<Applied>)> {
        let replies = unless_cancelled(leg.client.write(&request(&leg))).await;
        let replies = replies.unwrap_or_else(|why| vec![Err(Refusal::Lost(why)); leg.work.len()]);
        let replies = leg.work.into_iter().zip(replies);
        replies
            .map(|((shard, attempt), reply)| {
                (shard, attempt, self.heed(shard, reply, &leg.unsettled))
            })
            .collect()
    }

    /// Takes note of a command that has been applied.
    fn heed(
        &self,
        shard: ShardId,
        reply: Answer<(Applied, LogIndex)>,
        carried: &Unsettled,
    ) -> Answer<Applied> {
        let (applied, entry) = reply?;
        self.floors[usize::from(shard.0)].fetch_max(entry.0, Ordering::SeqCst);
        carried.get(&shard).inspect(|settled| self.forget_settled(shard, settled));
        Ok(applied)
    }
}

struct Attempt {
    command: Command,
    /// Whether it has been sent and got no answer.
    is_in_doubt: bool,
}

fn attempts(commands: Vec<(ShardId, Command)>) -> Vec<(ShardId, Attempt)> {
    let attempt = |(shard, command)| (shard, Attempt { command, is_in_doubt: false });
    commands.into_iter().map(attempt).collect()
}

fn request(leg: &Leg<Attempt>) -> WriteRequest {
    let commands = leg.work.iter().map(|(shard, attempt)| (*shard, attempt.command.clone()));
    WriteRequest {
        header: leg.header,
        unsettled: leg.unsettled.clone(),
        commands: commands.collect(),
    }
}

fn only(mut answers: Answers) -> Answer<Applied> {
    answers.pop().ok_or_else(|| Error::internal("a command got no answer"))?.1
}
