/** A request as an origin saw and answered it. */
export interface LoggedRequest {
  method: string;
  url: string;
  /** Where it came from. */
  address: string;
  range?: string | null;
  status: number;
  /** By lower-case name. Only the scripted origin keeps them. */
  headers?: Partial<Record<string, string>>;
}
