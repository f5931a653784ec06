// Fault: a join whose two sides change at once gives rows that cancel each other, such as a parent's old row, first
// taken away and then added for having lost its child. A query keeps the last row added under a key, and so shows
// the old one. A join that takes one side's changes at a time gives only what really changed.

/** The parts that we use of `@tanstack/db-ivm`, which `@tanstack/db` does not export. */
export interface Graph {
  addOperator(this: Graph, operator: Operator): void
}

interface Operator {
  run(): void
  /** Takes the changes that wait on the left side. */
  inputAMessages?(): unknown[]
}

function takeSidesInTurn(join: Operator): void {
  const run = join.run.bind(join)
  join.run = () => {
    // The right side goes first, so that a left join never gives a new parent without its new children.
    join.inputAMessages = () => []
    try {
      run()
    } finally {
      delete join.inputAMessages
    }
    run()
  }
}

/** Mends the joins of every query and effect that is made from now on. */
export function mendJoins(graphs: Graph): void {
  const addOperator = Reflect.get(graphs, 'addOperator')
  graphs.addOperator = function (operator) {
    if ('emitLeftOuterResults' in operator) takeSidesInTurn(operator)
    addOperator.call(this, operator)
  }
}
