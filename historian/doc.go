// Package historian decides which readings to keep, and keeps them until every
// uplink has them and their room is needed.
//
// # Words
//
//   - The log is all history, as numbered blocks of compressed samples. Readings are
//     filtered into a buffer, which is sealed into blocks once a commit interval.
//   - The card is the data directory and its database. The tail is the newest blocks,
//     which are in memory until they are committed.
//   - A sync is one attempt to bring the card up to date: open it if need be, make
//     room, and commit.
//   - A catalogue lists the tags of one configuration. A tag's place is its index there.
//   - A run lasts from a start of the gateway to its stop. An epoch is a stretch of a
//     run's blocks with one catalogue and one mapping to wall time.
//   - A feed is one uplink's way through the log. Its cursor says which blocks it is
//     owed, and those that it has taken but not acknowledged are in flight.
//   - The ledger is the record that every commit replaces: the cursors and the current
//     epoch. The journals are the events and the pauses, whose oldest records give way.
//
// # Files
//
// Files that share a first word share a job. In the order that a sample meets them:
//
//	filter   which readings of one tag become samples
//	record   the filters of all tags, and the buffer
//	block    the bytes of a block
//	card     syncs, limits, and recovery from a cut, a change of card or damage
//	feed     delivery to uplinks, losses and the quarantine
//	archive  queries, export and restore
//
// historian.go and run.go hold the state and the loop that join these. The other files
// each hold one thing that they share, and internal/store has all SQL.
package historian
