/** A member of a Line holds its own links, so that it can leave from the middle in constant time. */
export interface InLine<A> {
  before: A | undefined
  behind: A | undefined
}

export class Line<A extends InLine<A>> {
  first: A | undefined = undefined
  last: A | undefined = undefined
  size = 0

  push(member: A): void {
    member.before = this.last
    if (this.last === undefined) this.first = member
    else this.last.behind = member
    this.last = member
    this.size++
  }

  /** It must be a member. */
  remove(member: A): void {
    const { before, behind } = member
    if (before === undefined) this.first = behind
    else before.behind = behind
    if (behind === undefined) this.last = before
    else behind.before = before
    member.before = member.behind = undefined
    this.size--
  }
}
