//! The ADMIN statements that check tables, change the cluster's nodes, and back up and restore.

use unnestdb_common::Result;
use unnestdb_common::ids::NodeId;

use crate::parser::ast::Admin;
use crate::parser::cursor::Cursor;

impl Cursor<'_, '_> {
    pub(super) fn admin(&mut self) -> Result<Option<Admin>> {
        Ok(Some(if self.eat("ADMIN CHECK TABLE") {
            Admin::CheckTables(self.list(Self::table_name)?)
        } else if self.eat("ADMIN CHECK REPLICAS") {
            Admin::CheckReplicas
        } else if self.eat("ADMIN ADD NODE") {
            Admin::AddNode(self.string()?)
        } else if self.eat("ADMIN REMOVE NODE") {
            Admin::RemoveNode(NodeId(self.unsigned()?))
        } else if self.eat("ADMIN BACKUP") {
            Admin::Backup
        } else if self.eat("ADMIN RESTORE LOCAL INFILE") {
            Admin::Restore(self.string()?)
        } else {
            return Ok(None);
        }))
    }
}
