// Requests to the controller.

/** The controller has refused a request, and has said why. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {{ field: string, error: string }} body
   */
  constructor(status, { field, error }) {
    super(error);
    this.status = status;
    this.field = field;
  }
}

/**
 * @param {string} method
 * @param {string} route
 * @param {unknown} [body]
 * @returns {Promise<any>}
 */
export async function call(method, route, body) {
  const token = sessionStorage.getItem("token");
  const headers = { "Content-Type": "application/json", ...(token ? { Authorization: `Bearer ${token}` } : {}) };
  const response = await fetch(`api/v1/${route}`, { method, headers, body: JSON.stringify(body) });
  const answer = response.status === 204 ? null : await response.json();
  if (!response.ok) throw new Refusal(response.status, answer);
  return answer;
}

/** @param {string} route */
export const get = (route) => call("GET", route);

/**
 * Returns null for a policy that does not exist.
 * @param {string} id
 * @returns {Promise<Policy | null>}
 */
export const getPolicy = (id) =>
  get(`policies/${id}`).catch((error) => (error instanceof Refusal && [400, 404].includes(error.status) ? null : Promise.reject(error)));

/** @param {unknown} error */
export const explain = (error) => (error instanceof Refusal ? error.message : "The controller does not answer.");

/** @param {PolicyName} policy */
export const idOf = (policy) => `${policy.root_address}/${policy.tree_id}`;
