// Node-RED with no editor and no web server, which is its lightest form.
module.exports = {
  httpAdminRoot: false,
  httpNodeRoot: false,
  uiHost: "127.0.0.1",
  telemetry: { enabled: false },
  functionGlobalContext: { Modbus: require("modbus-serial") },
};
