//! The command phase: one client's commands, each answered in turn.

use std::io;
use std::net::TcpStream;
use std::sync::Arc;

use mysql_common::constants::{CapabilityFlags, Command, StatusFlags};
use unnestdb_common::{Code, Result};

use super::handshake::{Greeting, greet};
use super::response::{Format, RowWriter, send_eof, send_error, send_ok, send_prepared, status_of};
use super::sockets::Sockets;
use super::statements::Statements;
use super::wire::{Incoming, Wire};
use crate::parser::statements_of;
use crate::server::Server;
use crate::session::Session;
use crate::state::MAX_REQUEST_BYTES;
use crate::statement::{Outcome, ResultSink};

/// Those that are implemented.
const COMMANDS: [Command; 13] = [
    Command::COM_QUERY,
    Command::COM_STMT_EXECUTE,
    Command::COM_STMT_PREPARE,
    Command::COM_STMT_SEND_LONG_DATA,
    Command::COM_STMT_RESET,
    Command::COM_STMT_CLOSE,
    Command::COM_INIT_DB,
    Command::COM_PING,
    Command::COM_SET_OPTION,
    Command::COM_PROCESS_KILL,
    Command::COM_RESET_CONNECTION,
    Command::COM_CHANGE_USER,
    Command::COM_QUIT,
];

/// Serves one client until it leaves.
pub(super) fn serve(server: &Server, sockets: &Sockets, stream: Arc<TcpStream>) -> io::Result<()> {
    let mut wire = Wire::new(stream)?;
    let Some((session, greeting)) = greet(server, &mut wire)? else { return Ok(()) };
    let _watched = sockets.add(session.state.process.clone(), wire.socket().clone());
    Connection { server, wire, session, greeting, statements: Statements::default() }.run()
}

struct Connection<'a> {
    server: &'a Server,
    wire: Wire,
    session: Session,
    greeting: Greeting,
    statements: Statements,
}

impl Connection<'_> {
    fn run(mut self) -> io::Result<()> {
        while !self.session.state.process.is_killed() {
            let Some(packet) = self.next_command()? else { break };
            let _running = match self.server.shutdown.admit() {
                Ok(running) => running,
                Err(refusal) => return self.answer(Err(refusal)),
            };
            let command =
                packet.first().and_then(|&code| COMMANDS.into_iter().find(|it| *it as u8 == code));
            let body = packet.get(1..).unwrap_or_default();
            match command {
                Some(Command::COM_QUIT) => break,
                Some(Command::COM_CHANGE_USER) => {
                    self.statements.close_all();
                    let (server, session) = (self.server, &mut self.session);
                    if !self.greeting.change_user(server, &mut self.wire, session, body)? {
                        break;
                    }
                }
                command => self.carry_out(command, body)?,
            }
            self.statements.release_pieces();
        }
        Ok(())
    }

    /// `None` ends the connection.
    fn next_command(&mut self) -> io::Result<Option<Vec<u8>>> {
        let (idle_timeout, write_timeout) = self.session.state.network_timeouts();
        self.wire.write_timeout = write_timeout;
        loop {
            self.wire.start_command();
            match self.wire.read(MAX_REQUEST_BYTES, idle_timeout)? {
                Incoming::Packet(packet) => return Ok(Some(packet)),
                Incoming::Refused(why, start) => match start.split_first() {
                    // The client reads no answer to a piece, so its execution must fail.
                    Some((&code, id)) if code == Command::COM_STMT_SEND_LONG_DATA as u8 => {
                        self.statements.refuse_piece(id, why);
                    }
                    _ => self.answer(Err(why))?,
                },
                Incoming::OutOfOrder => {
                    let refusal = Code::PacketsOutOfOrder.error("Got packets out of order");
                    return self.answer(Err(refusal)).map(|()| None);
                }
                Incoming::Closed => return Ok(None),
            }
        }
    }

    fn carry_out(&mut self, command: Option<Command>, body: &[u8]) -> io::Result<()> {
        let result = match (command, body) {
            (Some(Command::COM_QUERY), _) => return self.query(body),
            (Some(Command::COM_STMT_PREPARE), _) => return self.prepare(body),
            (Some(Command::COM_STMT_EXECUTE), _) => return self.execute(body),
            // The client reads no answer to these two.
            (Some(Command::COM_STMT_SEND_LONG_DATA), _) => {
                self.statements.add_piece(body);
                return Ok(());
            }
            (Some(Command::COM_STMT_CLOSE), _) => {
                self.statements.close(body);
                return Ok(());
            }
            (Some(Command::COM_SET_OPTION), &[option @ (0 | 1), 0]) => {
                self.greeting.client.set(CapabilityFlags::CLIENT_MULTI_STATEMENTS, option == 0);
                return send_eof(&mut self.wire, status_of(&self.session), &Outcome::default());
            }
            (Some(Command::COM_STMT_RESET), _) => self.statements.reset(body),
            (Some(Command::COM_INIT_DB), _) => {
                let name = self.session.state.client_character_set().decode(body);
                name.and_then(|name| self.session.state.use_database(&name))
            }
            (Some(Command::COM_PING), _) => Ok(()),
            (Some(Command::COM_PROCESS_KILL), &[a, b, c, d]) => {
                self.session.state.kill(u32::from_le_bytes([a, b, c, d]).into(), false)
            }
            (Some(Command::COM_RESET_CONNECTION), _) => {
                self.statements.close_all();
                self.session.reset();
                // The driver goes on escaping strings by the character set that it logged in with.
                self.wire.results = self.greeting.character_set;
                self.session.state.start_in(self.greeting.character_set)
            }
            _ => Err(Code::UnknownCommand.error("Unknown command")),
        };
        self.answer(result)
    }

    fn answer(&mut self, result: Result<()>) -> io::Result<()> {
        match result {
            Ok(()) => send_ok(&mut self.wire, status_of(&self.session), &Outcome::default()),
            Err(error) => send_error(&mut self.wire, &error),
        }
    }

    /// Of several statements, the first that fails is the last that runs.
    fn query(&mut self, sql: &[u8]) -> io::Result<()> {
        let may_be_several =
            self.greeting.client.contains(CapabilityFlags::CLIENT_MULTI_STATEMENTS);
        let statements =
            if may_be_several && sql.contains(&b';') { statements_of(sql) } else { Vec::new() };
        let (last, earlier) = statements.split_last().unwrap_or((&sql, &[]));
        for (sql, has_more) in earlier.iter().map(|sql| (sql, true)).chain([(last, false)]) {
            // Each is decoded in its turn, since the one before may be a SET NAMES.
            let run = |session: &mut Session, rows: &mut dyn ResultSink| {
                session.execute(
                    &session.state.client_character_set().decode_statement(sql)?,
                    &[],
                    rows,
                )
            };
            if !self.respond(Format::Text, has_more, run)? {
                break;
            }
        }
        Ok(())
    }

    fn prepare(&mut self, sql: &[u8]) -> io::Result<()> {
        let sql = self.session.state.client_character_set().decode_statement(sql);
        let prepared = sql.and_then(|sql| self.session.prepare(&sql));
        let added = prepared.and_then(|(prepared, columns)| {
            let parameters = u16::try_from(prepared.parameters()).map_err(|_| {
                Code::TooManyParameters.error("Prepared statement contains too many placeholders")
            })?;
            Ok((self.statements.add(prepared)?, parameters, columns))
        });
        match added {
            Ok((id, parameters, columns)) => {
                send_prepared(&mut self.wire, status_of(&self.session), id, parameters, &columns)
            }
            Err(error) => self.answer(Err(error)),
        }
    }

    fn execute(&mut self, packet: &[u8]) -> io::Result<()> {
        let call = self.statements.call(packet, self.session.state.client_character_set());
        let run = |session: &mut Session, rows: &mut dyn ResultSink| {
            let (prepared, values) = call?;
            session.execute_prepared(&prepared, &values, rows)
        };
        self.respond(Format::Binary, false, run).map(drop)
    }

    /// Sends the result of one statement, and tells whether it succeeded.
    fn respond(
        &mut self,
        format: Format,
        has_more: bool,
        run: impl FnOnce(&mut Session, &mut dyn ResultSink) -> Result<Outcome>,
    ) -> io::Result<bool> {
        let status = |session: &Session| {
            let mut status = status_of(session);
            status.set(StatusFlags::SERVER_MORE_RESULTS_EXISTS, has_more);
            status
        };
        let client = self.greeting.client;
        let mut rows = RowWriter::new(&mut self.wire, status(&self.session), client, format);
        let result = run(&mut self.session, &mut rows);
        let (has_result_set, status) = (rows.finish()?, status(&self.session));
        self.wire.results = self.session.state.results_character_set();
        match result {
            // The protocol lets an error stand in for any row.
            Err(error) => return send_error(&mut self.wire, &error).map(|()| false),
            Ok(outcome) if has_result_set => send_eof(&mut self.wire, status, &outcome)?,
            Ok(mut outcome) => {
                if client.contains(CapabilityFlags::CLIENT_FOUND_ROWS) {
                    outcome.affected_rows = outcome.matched_rows;
                }
                send_ok(&mut self.wire, status, &outcome)?;
            }
        }
        Ok(true)
    }
}
