export default { paths: () => [{ params: { name: "ada" } }] }
