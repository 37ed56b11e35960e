//! Has the shards' leaders run commands, and repeats each until one has answered it.

use std::iter;
use std::sync::atomic::Ordering;

use futures::future::join_all;
use itertools::Itertools;
use unnestdb_common::Error;
use unnestdb_common::ids::{LogIndex, ShardId};
use unnestdb_common::protocol::{Answer, Applied, Command, Refusal, Unresolved, WriteRequest};

use super::routing::leaderless;
use super::{Backoff, Call, Cluster, Leg, check_cancelled, unless_cancelled};

type Answers = Vec<(ShardId, Answer<Applied>)>;

impl Cluster {
    pub(crate) async fn execute(&self, shard: ShardId, command: Command) -> Answer<Applied> {
        only(self.execute_all(vec![(shard, command)], &mut Backoff::default()).await)
    }

    /// Runs commands in parallel. One that may have taken effect without an answer that says so ends
    /// as [`Refusal::Lost`].
    pub(crate) async fn execute_all(
        &self,
        commands: Vec<(ShardId, Command)>,
        backoff: &mut Backoff,
    ) -> Answers {
        self.persist(commands, backoff, |_| ()).await
    }

    /// As [`Self::execute`], on a statement's own thread.
    pub(crate) fn execute_here(&self, shard: ShardId, command: Command) -> Answer<Applied> {
        only(self.execute_all_here(vec![(shard, command)], Backoff::default()))
    }

    /// As [`Self::execute_all`], on a statement's own thread.
    pub(crate) fn execute_all_here(
        &self,
        commands: Vec<(ShardId, Command)>,
        mut backoff: Backoff,
    ) -> Answers {
        let try_at_once = |calls: &[_]| Call::try_at_once(calls, || check_cancelled().is_err());
        self.runtime.block_on(self.persist(commands, &mut backoff, try_at_once))
    }

    /// `begin` sees the calls of the first attempt before they are awaited.
    async fn persist(
        &self,
        commands: Vec<(ShardId, Command)>,
        backoff: &mut Backoff,
        begin: impl FnOnce(&[Call<WriteRequest>]),
    ) -> Answers {
        let attempt = |(shard, command)| (shard, Attempt { command, is_in_doubt: false });
        let mut pending = commands.into_iter().map(attempt).collect_vec();
        let (mut answers, mut begin) = (Vec::new(), Some(begin));
        while !pending.is_empty() {
            let (legs, unled) = self.by_leader(&self.view(), pending);
            let calls = legs.iter().map(|leg| Call::new(&leg.client, &request(leg))).collect_vec();
            if let Some(begin) = begin.take() {
                begin(&calls);
            }
            let mut trouble = unled.first().map(|(shard, _)| (*shard, leaderless()));
            pending = unled;
            let replies =
                join_all(legs.into_iter().zip(calls).map(|(leg, call)| self.finish(leg, call)))
                    .await;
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
                && let Err(error) = backoff.wait(self, shard, &cause).await
            {
                for (shard, Attempt { is_in_doubt, .. }) in pending.drain(..) {
                    let refusal = if is_in_doubt { Refusal::Lost } else { Refusal::Unavailable };
                    answers.push((shard, Err(refusal(error.clone()))));
                }
            }
        }
        answers
    }

    async fn finish(
        &self,
        leg: Leg<Attempt>,
        call: Call<WriteRequest>,
    ) -> Vec<(ShardId, Attempt, Answer<Applied>)> {
        let reply = unless_cancelled(call.reply()).await;
        let (replies, refusal) = match reply.unwrap_or_else(|why| Err(Refusal::Lost(why))) {
            Ok(replies) => (replies, None),
            Err(refusal) => (Vec::new(), Some(refusal)),
        };
        let otherwise = || Err(refusal.clone().unwrap_or_else(|| unanswered().into()));
        let replies = replies.into_iter().chain(iter::repeat_with(otherwise));
        let replies = leg.work.into_iter().zip(replies);
        replies
            .map(|((shard, attempt), reply)| {
                (shard, attempt, self.heed(shard, reply, &leg.unresolved))
            })
            .collect()
    }

    /// Takes note of a command that has been applied.
    fn heed(
        &self,
        shard: ShardId,
        reply: Answer<(Applied, LogIndex)>,
        carried: &Unresolved,
    ) -> Answer<Applied> {
        let (applied, entry) = reply?;
        self.min_applied[usize::from(shard.0)].fetch_max(entry.0, Ordering::SeqCst);
        carried.get(&shard).inspect(|resolved| self.forget_resolved(shard, resolved));
        Ok(applied)
    }
}

struct Attempt {
    command: Command,
    /// Whether it has been sent and got no answer.
    is_in_doubt: bool,
}

fn request(leg: &Leg<Attempt>) -> WriteRequest {
    let commands = leg.work.iter().map(|(shard, attempt)| (*shard, attempt.command.clone()));
    WriteRequest {
        header: leg.header,
        unresolved: leg.unresolved.clone(),
        commands: commands.collect(),
    }
}

fn only(mut answers: Answers) -> Answer<Applied> {
    answers.pop().ok_or_else(unanswered)?.1
}

fn unanswered() -> Error {
    Error::internal("a command got no answer")
}
