/** A set that forgets its oldest member once it has too many. */
export class RecentSet extends Set<string> {
  constructor(private readonly most: number) {
    super()
  }

  override add(member: string): this {
    super.add(member)
    if (this.size > this.most) this.delete(this.values().next().value as string)
    return this
  }
}
