export { ProtobunnyDashboardModule, type ProtobunnyDashboardOptions } from './nest/dashboard/dashboard.module.js';
