// The other half of pack.py.

async function inflate(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpack(base64) {
  const bytes = await inflate(base64);
  const end = bytes.indexOf(0);
  const body = new DataView(bytes.buffer, end + 1);
  const header = new TextDecoder().decode(bytes.subarray(0, end));
  return JSON.parse(header, (_, value) => (value?.size ? readArray(body, value) : value));
}

function readArray(body, { offset, size, lowest, step }) {
  let code = 0;
  const next = () => {
    code += body.getInt16(offset, true);
    offset += 2;
    return code ? lowest + (code - 1) * step : null;
  };
  const row = () => Array.from({ length: size.at(-1) }, next);
  return size.length === 1 ? row() : Array.from({ length: size[0] }, row);
}
