/** A server's reply to INFO. It has no fields where the server withholds it, as hosted ones and narrow ACLs do. */
export class ServerInfo {
  constructor(private readonly text: string) {}

  get isWithheld(): boolean {
    return this.text === '';
  }

  get hasAppendOnlyFile(): boolean {
    return this.field('aof_enabled') === '1';
  }

  /** Including those that are still being sent their first copy. */
  get attachedReplicas(): number {
    return this.number('connected_slaves');
  }

  get onlineReplicas(): number {
    return this.text.match(/^slave\d+:.*\bstate=online\b/gm)?.length ?? 0;
  }

  /** Redis keeps a backlog for its replicas until an hour after the last one has left. */
  get hasLostReplicas(): boolean {
    return this.attachedReplicas === 0 && this.field('repl_backlog_active') === '1';
  }

  field(name: string): string | undefined {
    const start = this.text.indexOf(`\n${name}:`);
    return start < 0 ? undefined : /^.*/.exec(this.text.slice(start + name.length + 2))![0];
  }

  /** 0 where the field is missing. */
  number(name: string): number {
    return Number(this.field(name) ?? 0);
  }
}
