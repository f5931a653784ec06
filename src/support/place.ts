/** How far a tab has read the stream. */
export interface Place {
  /** Names one reading of the stream from its start or a snapshot. A rebuild takes a higher number. */
  lineage: number
  /** Messages folded in this lineage. Unlike offsets, positions can be compared. */
  position: number
}
